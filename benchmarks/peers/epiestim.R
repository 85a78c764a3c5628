# EpiEstim's Rt over sliding weeks. Arguments: the cases, the region, the first and last day, the
# mean and sd of the generation time, and the file to write.
given <- commandArgs(trailingOnly = TRUE)
cases <- read.csv(given[1], check.names = FALSE)
cases <- cases[cases$date >= given[3] & cases$date <= given[4], ]
found <- EpiEstim::estimate_R(
  pmax(cases[[given[2]]], 0),
  method = "parametric_si",
  config = EpiEstim::make_config(mean_si = as.numeric(given[5]), std_si = as.numeric(given[6]))
)$R
# Each estimate is dated by the middle of its week.
table <- found[c("Median(R)", "Quantile.0.025(R)", "Quantile.0.975(R)")]
names(table) <- c("Rt_q50", "Rt_q2.5", "Rt_q97.5")
write.csv(cbind(date = cases$date[found$t_end - 3], table), given[7], row.names = FALSE)
