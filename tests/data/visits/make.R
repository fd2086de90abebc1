# Simulated people and visits, and what tmerge makes of them. Run in this folder: Rscript make.R
library(survival)
set.seed(1)
people <- data.frame(id = sample(40), days = sample(5:30, 40, TRUE), died = rbinom(40, 1, 0.6), sex = c("F", "M"))
visits <- data.frame(id = sample(41, 170, TRUE), day = sample(-3:25, 170, TRUE), titre = round(rnorm(170), 2))
visits$smokes <- sample(c("no", "yes", NA), 170, TRUE)
visits$titre[sample(170, 30)] <- NA
rows <- tmerge(people[c("id", "sex")], people, id, died = event(days, died))
rows <- tmerge(rows, visits, id, titre = tdc(day, titre), smokes = tdc(day, smokes))
for (name in c("people", "visits", "rows")) write.csv(get(name), paste0(name, ".csv"), row.names = FALSE, na = "")
