// bayesepi's weekly model of daily cases, with gamma fixed: docs/model/definition.md.
functions {
  real reproduction_at(real growth, real gamma) {
    real linear = 1 + growth / gamma;
    return (linear + sqrt(square(linear) + 0.02)) / 2;
  }
  real growth_at(real reproduction, real gamma) {
    return (reproduction - 0.005 / reproduction - 1) * gamma;
  }
  real opening_reproduction(real growth, real gamma) {
    real steady = fmax(growth, growth_at(0.5, gamma));
    return reproduction_at(steady, gamma) * exp(2 * (growth - steady) / gamma);
  }
  vector force(matrix shares, matrix back, real kappa, vector each, vector infectious) {
    vector[rows(each)] by_place = each .* (infectious + kappa * (back * infectious));
    return by_place + kappa * (shares * by_place);
  }
}
data {
  int days;
  int regions;
  int knots;
  array[days * regions] int cases;  // day by day
  array[days] int weekday;
  vector[regions] population;
  vector[regions] initial_centre;
  vector[regions] initial_sd;
  real shared_sd;
  matrix[regions, regions] shares;
  matrix[knots, days] to_days;  // from the knots to each day's growth, with its change in level
  real largest_kappa;
  real gamma;
}
transformed data {
  matrix[regions, regions] back = shares';
  vector[regions] arrivals = back * population;
  matrix[regions, regions] initial_root = cholesky_decompose(
    add_diag(rep_matrix(square(shared_sd), regions, regions), square(initial_sd)));
}
parameters {
  // As in bayesepi, the growth rate and the first day's count are sampled.
  real<multiplier=0.01> baseline;
  real<lower=0, upper=largest_kappa> kappa;
  real<lower=0> trend_sd;
  real<lower=0> regional_sd;
  real<lower=-0.9, upper=0.95> persistence;
  real<lower=0> overdispersion;
  vector[regions] log_first;
  row_vector<multiplier=0.01>[knots - 1] trend_steps;
  matrix[regions, knots] white;
  sum_to_zero_vector[7] weekday_effect;
}
transformed parameters {
  real R0 = reproduction_at(baseline, gamma);
}
model {
  row_vector[knots] trend = append_col(0, cumulative_sum(trend_steps));
  matrix[regions, knots] weekly;
  for (k in 1:knots) {
    vector[regions] change = regional_sd * (white[ : , k] - mean(white[ : , k]));
    weekly[ : , k] = k == 1 ? change / sqrt(1 - square(persistence))
                            : persistence * weekly[ : , k - 1] + change;
  }
  matrix[regions, days] growth = baseline
    + (weekly + rep_matrix(trend - mean(trend), regions)) * to_days;
  vector[regions] opening;
  for (r in 1:regions) opening[r] = opening_reproduction(growth[r, 1], gamma);
  vector[regions] log_initial = log_first - log(opening);
  vector[regions] present = population + kappa * arrivals;
  vector[regions] i = exp(log_initial) / gamma;
  vector[regions] s = population - i;
  vector[regions] before = inv(gamma * opening);
  vector[7] factors = 7 * softmax(weekday_effect);
  matrix[regions, days] expected;
  for (day in 1:days) {
    vector[regions] g = growth[ : , day];
    vector[regions] after = before
      + (1 - (gamma + g) .* before) ./ ((1 + gamma / 2) * (1 + g / 2 + square(g) / 12));
    vector[regions] each = 2 ./ ((before + after) .* present);
    vector[regions] new1 = s .* force(shares, back, kappa, each, i);
    vector[regions] i2 = i + 0.5 * (new1 - gamma * i);
    vector[regions] new2 = (s - 0.5 * new1) .* force(shares, back, kappa, each, i2);
    vector[regions] i3 = i + 0.5 * (new2 - gamma * i2);
    vector[regions] new3 = (s - 0.5 * new2) .* force(shares, back, kappa, each, i3);
    vector[regions] i4 = i + new3 - gamma * i3;
    vector[regions] new4 = (s - new3) .* force(shares, back, kappa, each, i4);
    vector[regions] infected = (new1 + 2 * (new2 + new3) + new4) / 6;
    expected[ : , day] = infected * factors[weekday[day]] + 1e-6;
    s -= infected;
    i = i + infected - gamma / 6 * (i + 2 * (i2 + i3) + i4);
    before = after;
  }
  target += lognormal_lpdf(R0 | 0.2, 0.7) - log(gamma * (1 + 0.005 / square(R0)));
  target += multi_normal_cholesky_lupdf(log_initial | initial_centre, initial_root);
  kappa ~ normal(1, 1);
  trend_sd ~ normal(0, 0.05);
  regional_sd ~ normal(0, 0.05);
  persistence ~ normal(0.2, 0.3);
  overdispersion ~ normal(0, 0.5);
  trend_steps ~ normal(0, trend_sd);
  to_vector(white) ~ std_normal();
  weekday_effect ~ normal(0, 0.5);
  cases ~ neg_binomial_2(to_vector(expected), inv_square(overdispersion));
}
