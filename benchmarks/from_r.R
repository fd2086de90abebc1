# The R side of the page "Coming from R". from_r.py writes the tables, and then runs
#   Rscript from_r.R FOLDER OUTPUT
suppressPackageStartupMessages(for (name in c("survival", "rms", "mice", "lmtp")) {
  library(name, character.only = TRUE)
})
paths <- commandArgs(trailingOnly = TRUE)
set.seed(1226)

found <- NULL
keep <- function(analysis, quantity, estimate, lower = NA, upper = NA) {
  found <<- rbind(found, data.frame(analysis, quantity, estimate, lower, upper, row.names = NULL))
}
keep_ratio <- function(analysis, model, term) {
  limits <- exp(confint(model)[term, ])
  keep(analysis, "hazard ratio", exp(coef(model)[term]), limits[1], limits[2])
}

# The page compares these sums with its own, so it notices if a table has changed since this ran.
for (name in c("women", "gaps", "people", "visits", "trial")) {
  table <- read.csv(file.path(paths[1], paste0(name, ".csv")), stringsAsFactors = TRUE)
  assign(name, table)
  keep("sums", name, sum(Filter(is.numeric, table), na.rm = TRUE))
}
for (name in c("base", "survival", "rms", "mice", "lmtp")) {
  keep("versions", paste(sub("base", "R", name), packageVersion(name)), NA)
}

# coxph
model <- Surv(time, cens) ~ receptor + age + menostat + tsize + tgrade + pnodes + horTh
cox <- coxph(model, women)
zph <- cox.zph(cox)
by_grade <- cox.zph(update(cox, ~ . - tgrade + strata(tgrade)))

keep_ratio("coxph", cox, "receptor")
keep("coxph", "p, change over time", zph$table["receptor", "p"])
keep("coxph", "the same, with R's strata by grade", by_grade$table["receptor", "p"])

# rms
options(datadist = datadist(women))
spline <- cph(update(model, ~ . - receptor + rcs(receptor, 4)), women)
ratios <- contrast(spline, list(receptor = c(2, 7, 9)), list(receptor = 5))
tests <- anova(spline, receptor)

with(ratios, keep("rms", paste(c(2, 7, 9), "against 5"), exp(Contrast), exp(Lower), exp(Upper)))
keep("rms", "p, non-linearity", tests[2, "P"])

# tmerge
rows <- tmerge(people[c("id", "age")], people, id, died = event(months, died))
rows <- tmerge(rows, visits, id, marker = tdc(month, marker))
current <- coxph(Surv(tstart, tstop, died) ~ marker + age, rows)

keep("tmerge", "rows", nrow(rows))
keep_ratio("tmerge", current, "marker")

# mice
gaps$hazard <- nelsonaalen(gaps, time, cens)
copies <- mice(gaps, m = 20, predictorMatrix = quickpred(gaps, 0, exclude = "time"), print = FALSE)
pooled <- pool(lapply(complete(copies, "all"), function(copy) coxph(model, copy)))

row <- subset(summary(pooled, conf.int = TRUE, exponentiate = TRUE), term == "receptor")
keep("mice", "hazard ratio", row$estimate, row$conf.low, row$conf.high)

# In place of the package vaccine: a standardised Cox model, written with survival
effects <- function(trial) {
  km <- summary(survfit(Surv(days, infected) ~ vaccine, trial), times = 365)
  placebo <- 1 - km$surv[1]
  vaccinated <- 1 - km$surv[2]
  arm <- subset(trial, vaccine == 1)
  arm$weight <- 1 / ave(!is.na(arm$titre), arm$infected)
  cox <- coxph(Surv(days, infected) ~ titre + age, arm, weights = weight, robust = FALSE)
  risk <- sapply(0:3, function(level) {
    mean(1 - predict(cox, transform(arm, titre = level, days = 365), type = "survival"))
  })
  c(1 - c(vaccinated, risk[-1]) / placebo, risk[1] / placebo, vaccinated / risk[1])
}
resampled <- replicate(500, effects(trial[sample(nrow(trial), replace = TRUE), ]))

limits <- apply(resampled, 1, quantile, c(0.025, 0.975))
labels <- c("overall efficacy", paste("efficacy at titre", 1:3), "direct ratio", "indirect ratio")
keep("vaccine", labels, effects(trial), limits[1, ], limits[2, ])

# lmtp wants a column for each period. Whoever is lost in a period counts as lost from its start.
wide <- women[c("receptor", "age", "menostat", "tsize", "tgrade", "pnodes", "horTh")]
covariates <- names(wide)[-1]
for (k in 1:10) {
  end <- k * 182.5
  event <- women$cens == 1 & women$time <= end
  seen <- event | women$time >= end
  wide[[paste0("C", k)]] <- as.integer(seen)
  wide[[paste0("Y", k)]] <- ifelse(seen, as.integer(event), NA)
}
# It shifts the exposure in every period. Columns of zeros after the first make the shift act once.
exposures <- c("receptor", paste0("A", 2:10))
wide[exposures[-1]] <- 0
double <- function(data, trt) {
  a <- data[[trt]]
  ifelse(a > 0 & a + 1 <= max(women$receptor), a + 1, a)
}
policy <- function(shift) {
  lmtp_tmle(wide, exposures, paste0("Y", 1:10), covariates, cens = paste0("C", 1:10),
    shift = shift, mtp = TRUE, outcome_type = "survival", folds = 5,
    learners_outcome = c("SL.mean", "SL.glm"), learners_trt = c("SL.mean", "SL.glm"),
    control = lmtp_control(.learners_outcome_folds = 3, .learners_trt_folds = 3))
}
shifted <- policy(double)
gain <- lmtp_contrast(shifted, ref = policy(NULL))

with(tidy(shifted), keep("lmtp", "survival", estimate, conf.low, conf.high))
with(gain$estimates, keep("lmtp", "gain", estimate, conf.low, conf.high))

found[3:5] <- signif(found[3:5], 10)
write.csv(found, paths[2], row.names = FALSE, na = "")
