# One shift by lmtp's targeted estimator, from a table with whole-number times.
suppressPackageStartupMessages({library(lmtp); library(SuperLearner)})

answer <- function(data) {
  asked <- data[1, ]
  periods <- seq_len(asked$horizon)
  ended <- paste0("ended", periods)
  seen <- paste0("seen", periods)
  wide <- data[c("a", "w0", "w1", "w2")]
  for (k in periods) {
    happened <- data$event == 1 & data$time <= k
    wide[[seen[k]]] <- as.numeric(happened | data$time >= k)
    wide[[ended[k]]] <- ifelse(wide[[seen[k]]] == 1, as.numeric(happened), NA)
  }
  # Given one treatment for several periods, lmtp 1.5.3 overstated the shift as if it were applied
  # again in each. So each later period gets a treatment of its own, which is noise and is not moved.
  set.seed(asked$seed)
  later <- paste0("noise", periods[-1])
  wide[later] <- rnorm(nrow(wide) * length(later))
  move <- function(x, name) {
    aim <- x[[name]] + asked$shift * (name == "a")
    ifelse(aim <= max(data$a), aim, x[[name]])
  }
  learner <- as.character(asked$learner)
  inner <- lmtp_control(.learners_outcome_folds = asked$folds, .learners_trt_folds = asked$folds)
  took <- system.time(found <- lmtp_tmle(
    wide, c("a", later), ended, c("w0", "w1", "w2"), cens = seen, shift = move, mtp = TRUE,
    outcome_type = "survival", learners_outcome = learner, learners_trt = learner,
    folds = asked$folds, control = inner
  ))
  cbind(as.data.frame(ife::tidy(found$estimate)), seconds = sum(took[1:2]))
}
