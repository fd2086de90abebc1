"""Build the site from _quarto.yml and the notebooks' stored outputs, and check every page.

python tools/build_site.py                                    the whole site, in _docs/
python tools/build_site.py --only 03_influence --out FOLDER   one page

It renders with smalldocs, so it needs no Quarto, and runs no notebook. It needs npm, once, to
fetch KaTeX. It exits 1 on a broken link, bad maths, a local path or a warning in a page.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
from html import unescape
from pathlib import Path
from urllib.parse import unquote, urlsplit

import yaml
from fastcore.nbio import read_nb, write_nb
from nbdev.processors import FilterDefaults
from smalldocs.config import BuildError, load
from smalldocs.layout import KATEX as KATEX_URL
from smalldocs.site import Site

ROOT = Path(__file__).resolve().parent.parent
NOTEBOOKS = ROOT / "nbs"
KATEX_VERSION = re.search(r"katex@([\d.]+)", KATEX_URL)[1]
LOCAL_PATH = re.compile(
    rf"(?<![\w./-])(?:{re.escape(str(ROOT))}\b|/(?:home|root|tmp|Users|var/folders)/)[^\s<\"']*"
    r"|\b[A-Z]:\\Users\\|/site-packages/"
)
CHECK_MATHS = """
const katex = require(process.argv[1]);
for (const [page, tex, displayMode] of JSON.parse(require("fs").readFileSync(0, "utf8"))) {
  try { katex.renderToString(tex, {displayMode, strict: false}); }
  catch (error) { console.log(`${page}: ${error.message.replace(/\\s+/g, " ")}`); }
}
"""


class Pages(FilterDefaults):
    """nbdev's processing, less the steps that repeat each signature above its visible code."""

    def base_procs(self):
        left_out = {"add_show_docs", "exec_show_docs", "add_links", "add_fold", "mv_exports"}
        return [step for step in super().base_procs() if step.__name__ not in left_out]


def notebooks() -> list[Path]:
    """Every notebook, relative to nbs/."""
    found = (path.relative_to(NOTEBOOKS) for path in NOTEBOOKS.rglob("*.ipynb"))
    return sorted(path for path in found if not any(part[0] in "._" for part in path.parts))


def fetch_katex() -> Path:
    """The folder of KaTeX's files, installed on first use under node_modules/."""
    home = ROOT / "node_modules" / f"katex-{KATEX_VERSION}"
    if not home.exists():
        if not (npm := shutil.which("npm")):
            sys.exit("The site needs npm, to fetch KaTeX. Install Node.js.")
        home.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=home.parent) as scratch:
            quiet = ["--no-save", "--no-audit", "--no-fund", "--ignore-scripts", "--loglevel=error"]
            command = [npm, "install", "--prefix", scratch, *quiet, f"katex@{KATEX_VERSION}"]
            subprocess.run(command, check=True)
            if not home.exists():  # another build may have fetched it meanwhile
                Path(scratch, "node_modules", "katex", "dist").rename(home)
    return home


def prune(entries: list, folder: Path, missing: list[str]) -> list:
    """The sidebar's entries whose pages are in `folder`. The others are added to `missing`."""
    kept = []
    for entry in entries:
        if isinstance(entry, str):
            (kept if (folder / entry).exists() else missing).append(entry)
        elif isinstance(entry["contents"], str):
            kept += [entry] if any(folder.glob(entry["contents"])) else []
        elif contents := prune(entry["contents"], folder, missing):
            kept.append({**entry, "contents": contents})
    return kept


def stage(pages: list[Path], folder: Path, out: Path) -> list[str]:
    """Write the project that smalldocs renders, and return the sidebar's missing pages."""
    skipped = shutil.ignore_patterns("*.ipynb", ".*", "_*")
    shutil.copytree(NOTEBOOKS, folder, ignore=skipped, dirs_exist_ok=True)
    for page in pages:
        book = read_nb(NOTEBOOKS / page)
        Pages()(book)
        # A page keeps its notebook's name, so that links between notebooks work as written.
        book.cells[0].source = re.sub(r"(?m)^output-file:.*\n", "", book.cells[0].source)
        write_nb(book, folder / page)
    config = yaml.safe_load((ROOT / "_quarto.yml").read_text(encoding="utf-8"))
    sidebar, missing = config["website"]["sidebar"], []
    sidebar["contents"] = prune(sidebar["contents"], folder, missing)
    config["project"]["output-dir"] = str(out)
    (folder / "_quarto.yml").write_text(yaml.safe_dump(config), encoding="utf-8")
    return missing


def use_local_katex(pages: list[Path], out: Path) -> None:
    """Copy KaTeX into the site and point the pages at it, so that maths shows offline."""
    unused = shutil.ignore_patterns("*.ttf", "*.woff", "*.mjs", "katex.js")
    shutil.copytree(fetch_katex(), out / "site_libs" / "katex", ignore=unused)
    for page in pages:
        local = "../" * len(page.parent.parts) + "site_libs/katex"
        text = (out / page).read_text(encoding="utf-8")
        (out / page).write_text(text.replace(KATEX_URL, local), encoding="utf-8")


def leads_somewhere(link: str, page: Path, out: Path, skip_missing: bool) -> bool:
    """Whether a link on `page` is to another site, or to a file and heading of this one."""
    url = urlsplit(unescape(link))
    if url.scheme or url.netloc:
        return True
    target = (out / page.parent / unquote(url.path)).resolve() if url.path else out / page
    if not target.is_relative_to(out):
        return False
    if target.suffix != ".html":
        return target.exists()
    if not target.exists():  # left out of this build, or not written
        return skip_missing or (NOTEBOOKS / target.relative_to(out).with_suffix(".ipynb")).exists()
    return not url.fragment or f'id="{unquote(url.fragment)}"' in target.read_text("utf-8")


def blemishes(text: str) -> list[str]:
    """What should never be seen on a page."""
    found = [f"local path {path}" for path in LOCAL_PATH.findall(text)]
    outputs = re.findall(r'cell-output-(?:stderr|error)">\s*<pre><code>([^<\n]{0,120})', text)
    found += [f"warning or error in an output: {unescape(start)}" for start in outputs]
    if re.search(r"(?m)^(?:<p>)?:::", text):
        found.append("a ::: fence that does not pair up")
    return found


def bad_maths(texts: dict[Path, str]) -> list[str]:
    """KaTeX's message for each formula that it cannot render."""
    formula = re.compile(r'(?s)class="math (inline|display)"[^>]*>\\[(\[](.*?)\\[)\]]</')
    formulas = [
        (str(page), unescape(tex), kind == "display")
        for page, text in texts.items()
        for kind, tex in formula.findall(text)
    ]
    command = ["node", "-e", CHECK_MATHS, str(fetch_katex() / "katex.min.js")]
    done = subprocess.run(
        command, input=json.dumps(formulas), capture_output=True, encoding="utf-8", check=True
    )
    return done.stdout.splitlines()


def build(out: Path, only: list[str], skip_missing: bool) -> list[str]:
    """Build the site in `out`, and return what is wrong with it."""
    sources = notebooks()
    if only:
        wanted = {Path(name).stem for name in only}
        sources = [source for source in sources if source.stem in wanted]
        if unknown := wanted - {source.stem for source in sources}:
            sys.exit(f"No notebook is called {', '.join(sorted(unknown))}.")
    with tempfile.TemporaryDirectory() as folder:
        missing = stage(sources, Path(folder), out)
        site = Site(load(folder), quiet=True)
        site.build()
    pages = [source.with_suffix(".html") for source in sources]
    use_local_katex(pages, out)

    # The check below replaces smalldocs' own for links, which does not look at headings.
    problems = [warning for warning in site.warnings if "broken link" not in warning]
    if not (only or skip_missing):
        problems += [f"_quarto.yml: no notebook {name}" for name in missing]
    texts = {page: (out / page).read_text(encoding="utf-8") for page in pages}
    for page, text in texts.items():
        links = set(re.findall(r'<\w[^<>]*?\s(?:href|src)="([^"]*)"', text))
        broken = [link for link in links if not leads_somewhere(link, page, out, skip_missing)]
        problems += [f"{page}: broken link {link}" for link in sorted(broken)]
        problems += [f"{page}: {blemish}" for blemish in blemishes(text)]
    print(f"Wrote {out / pages[0]}" if len(pages) == 1 else f"Wrote {len(pages)} pages in {out}")
    return problems + bad_maths(texts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=ROOT / "_docs", help="emptied first")
    parser.add_argument("--only", nargs="+", default=[], metavar="NAME", help="these notebooks")
    parser.add_argument(
        "--skip-missing", action="store_true", help="allow links to notebooks not yet written"
    )
    arguments = parser.parse_args()
    try:
        problems = build(arguments.out.resolve(), arguments.only, arguments.skip_missing)
    except BuildError as error:
        sys.exit(str(error))
    sys.exit("\n".join(problems) or 0)
