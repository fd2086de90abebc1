# Simulated studies, and coxph's log hazard ratios for them. Run in this folder: Rscript make.R
library(survival)
library(splines)
set.seed(1)
n <- 600
people <- data.frame(id = 1:n, site = rep(1:60, each = 10), w1 = round(rnorm(n), 3), w2 = rbinom(n, 1, 0.5))
people$a <- round(0.5 * people$w1 + rnorm(60, 0, 0.5)[people$site] + rnorm(n), 4)
onset <- with(people, rexp(n, exp(0.5 * w1 + 0.4 * w2 + 0.3 * a + 0.1 * a^2) / 4))
people$time <- round(pmin(onset, rexp(n, 1 / 8)), 5)
people$event <- as.integer(people$time == round(onset, 5))
people$month <- ceiling(people$time * 12) / 12
people$cause <- people$event * (1 + rbinom(n, 1, 0.3))
people$weight <- sample(1:3, n, TRUE) + 0.5
people$entry <- round(pmin(runif(n, -0.5, 1), 0.9 * people$time) * rbinom(n, 1, 0.4), 5)
people$entry <- pmax(people$entry, 0)
people$grade <- c("low", "middle", "high")[findInterval(people$a, c(-0.5, 0.5)) + 1]
write.csv(people, "people.csv", row.names = FALSE)

rows <- NULL
for (i in 1:300) {
  start <- 0; own <- rnorm(1, 0, 0.7); w1 <- rnorm(1)
  for (visit in 1:6) {
    a <- own + 0.5 * w1 + rnorm(1, 0, 0.7)
    due <- start + runif(1, 0.2, 0.6)
    onset <- start + rexp(1, exp(0.5 * w1 + 0.7 * a) / 3)
    if (visit == 1 || runif(1) > 0.15) {
      rows <- rbind(rows, c(id = i, start = start, time = min(due, onset), event = onset < due, a = a, w1 = w1))
    }
    if (onset < due) break
    start <- due; w1 <- 0.7 * w1 + rnorm(1, 0, 0.7)
  }
}
rows <- transform(round(as.data.frame(rows), 5), weight = 1.5 + id %% 3, site = id %/% 5)
write.csv(rows, "rows.csv", row.names = FALSE)

found <- NULL
keep <- function(name, model, contrast = 1) {
  contrast <- c(contrast, rep(0, length(coef(model)) - length(contrast)))
  error <- sqrt(contrast %*% vcov(model) %*% contrast)
  found <<- rbind(found, data.frame(name, estimate = sum(contrast * coef(model)), error))
}
to_2 <- function(time, event) event == 1 & time <= 2

# The ratio of a = 1 to a = -1, on a natural spline with knots at these weighted quantiles.
spline <- function(name, formula, w = rep(1, n), unit = people$id) {
  rising <- order(people$a)
  places <- findInterval(c(0.05, 0.35, 0.65, 0.95) - 1e-9, cumsum(w[rising]) / sum(w)) + 1
  knots <- people$a[rising][places]
  basis <- function(x) ns(x, knots = knots[2:3], Boundary.knots = knots[c(1, 4)])
  b <- basis(people$a)
  environment(formula) <- environment()
  model <- coxph(formula, people, weights = w, cluster = unit)
  keep(name, model, as.vector(basis(1) - basis(-1)))
}
spline("alone", Surv(time, to_2(time, event)) ~ b)
adjusted <- Surv(time, to_2(time, event)) ~ b + w1 + w2
spline("adjusted", adjusted)
spline("weights", adjusted, w = people$weight)
spline("clusters", adjusted, unit = people$site)
spline("ties", Surv(month, to_2(month, event)) ~ b + w1 + w2)
spline("entry", Surv(entry, time, to_2(time, event)) ~ b + w1 + w2)
spline("competing", Surv(time, to_2(time, cause)) ~ b + w1 + w2)
keep("slope", coxph(Surv(time, to_2(time, event)) ~ a + w1 + w2, people, robust = TRUE))
keep("subgroup", coxph(Surv(time, to_2(time, event)) ~ a + w1, people, subset = w2 == 1, robust = TRUE))
keep("labels", coxph(Surv(time, to_2(time, event)) ~ factor(grade, c("low", "high", "middle")) + w1 + w2, people, robust = TRUE))

current <- Surv(start, time, to_2(time, event)) ~ a + w1
keep("current alone", coxph(update(current, . ~ a), rows, cluster = id))
keep("current", coxph(current, rows, cluster = id))
keep("current weights", coxph(current, rows, weights = weight, cluster = id))
keep("current clusters", coxph(current, rows, cluster = site))

# With a lag, a row's values hold from 0.1 after its start to 0.1 after its end, while at risk.
both <- merge(transform(rows, from = start + 0.1, to = time + 0.1)[c("id", "from", "to", "a", "w1")],
              rows[c("id", "start", "time", "event")])
both <- transform(both, start = pmax(start, from), event = event * (time <= to), time = pmin(time, to))
keep("current lagged", coxph(current, subset(both, time - start > 1e-8), cluster = id))
write.csv(found, "ratios.csv", row.names = FALSE)
