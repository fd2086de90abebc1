# A simulated survey, and what the survey package makes of it. Run in this folder: Rscript make.R
library(survey)
set.seed(1)
sizes <- c(rep(2, 12), 3, 3, 4, 1)
units <- data.frame(stratum = rep(seq_along(sizes), sizes), psu = sequence(sizes))
units$level <- rnorm(length(sizes), 0, 0.8)[units$stratum] + rnorm(nrow(units), 0, 0.3)
rows <- units[rep(seq_len(nrow(units)), sample(8:20, nrow(units), TRUE)), ]
n <- nrow(rows)
onset <- rexp(n, 0.08 * exp(rows$level))
rows <- data.frame(
  rows[c("stratum", "psu")], weight = round(runif(n, 500, 4000)), lead = round(rnorm(n), 2),
  years = pmin(ceiling(onset), 8), died = as.integer(onset <= 8), arm = rbinom(n, 1, 0.5)
)
write.csv(rows, "rows.csv", row.names = FALSE)

options(survey.lonely.psu = "adjust")
rows$risk <- as.numeric(rows$died == 1 & rows$years <= 5)
design <- function(data) svydesign(~psu, strata = ~stratum, weights = ~weight, data = data, nest = TRUE)
paired <- design(rows[rows$stratum <= 15, ])
designs <- list(
  paired = paired, lonely = design(rows), active = subset(paired, arm == 1),
  control = subset(paired, arm == 0), domain = subset(paired, stratum > 1 & !(stratum < 5 & psu == 1))
)
found <- t(sapply(designs, function(d) {
  mean <- svymean(~risk, d)
  c(risk = unname(coef(mean)), error = unname(SE(mean)), freedom = degf(d))
}))
write.csv(found, "risks.csv")
