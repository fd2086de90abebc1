-- Keep old addresses working. moved.txt lists them; each is served when its new page is rendered.

local function moves()
  local found = pandoc.List()
  for line in io.lines(pandoc.path.join({ quarto.project.directory, "moved.txt" })) do
    local old, new = line:match("^([^#%s]%S*)%s+(%S+)$")
    if old then found:insert({ old = old, new = new }) end
  end
  return found
end

local function page_of(address)
  return address:match("^[^#]*")
end

-- The way to an address from a page. Both are given from the top of the site.
local function relative(address, page)
  return string.rep("../", select(2, page:gsub("/", ""))) .. address
end

local function write(address, text)
  local path = pandoc.path.join({ quarto.project.output_directory, address })
  pandoc.system.make_directory(pandoc.path.directory(path), true)
  local file = assert(io.open(path, "wb"))
  file:write(text)
  file:close()
end

local REDIRECT = [[
<!DOCTYPE html>
<meta charset="utf-8"><title>Moved</title>
<script>location.replace("%s" + location.hash)</script>
<a href="%s">This page has moved.</a>
]]

local FOLLOW = [[<script>if (location.hash === "%s") location.replace("%s")</script>]]

function Pandoc(_)
  local source = pandoc.path.make_relative(quarto.doc.input_file, quarto.project.directory)
  local here = source:gsub("\\", "/"):gsub("^%d+_", ""):gsub("%.%w+$", ".html")
  local download = "downloads/" .. pandoc.path.filename(source)
  for _, move in ipairs(moves()) do
    local target, heading = relative(move.new, move.old), move.old:match("#.*")
    if heading and page_of(move.old) == here then
      quarto.doc.include_text("in-header", FOLLOW:format(heading, target))
    elseif not heading and page_of(move.new) == here then
      write(move.old, REDIRECT:format(target, target))
    elseif move.new == download then -- download.lua has just written it
      local file = assert(io.open(pandoc.path.join({ quarto.project.output_directory, download }), "rb"))
      write(move.old, file:read("a"))
      file:close()
    end
  end
end
