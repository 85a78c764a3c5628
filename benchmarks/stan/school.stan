functions {
  vector slope(real t, vector y, real beta, real gamma, real population) {
    real infected = beta * y[1] * y[2] / population;
    return [-infected, infected - gamma * y[2]]';
  }
}
data {
  int days;
  array[days] int cases;
  vector[1] population;
}
transformed data {
  array[days] real times = linspaced_array(days, 1, days);
}
parameters {
  real<lower=0> beta;
  real<lower=0> gamma;
  real<lower=0> inverse_size;
}
model {
  array[days] vector[2] y = ode_rk45(slope, [population[1] - 1, 1]', 0, times, beta, gamma,
                                     population[1]);
  beta ~ normal(2, 1);
  gamma ~ normal(0.4, 0.5);
  inverse_size ~ exponential(5);
  cases ~ neg_binomial_2(y[ : , 2], 1 / inverse_size);
}
