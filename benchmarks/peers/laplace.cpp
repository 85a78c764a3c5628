// The model of weekly.stan, for TMB.
#include <TMB.hpp>

template <class Type> Type reproduction_at(Type growth, Type gamma) {
  Type linear = 1 + growth / gamma;
  return (linear + sqrt(linear * linear + 0.02)) / 2;
}

template <class Type> Type objective_function<Type>::operator()() {
  DATA_VECTOR(cases); DATA_IVECTOR(weekday); DATA_VECTOR(population);
  DATA_VECTOR(initial_centre); DATA_VECTOR(initial_sd); DATA_SCALAR(shared_sd);
  DATA_MATRIX(shares); DATA_MATRIX(to_days); DATA_SCALAR(largest_kappa);
  PARAMETER_VECTOR(hyper); PARAMETER(baseline); PARAMETER_VECTOR(log_first);
  PARAMETER_VECTOR(trend_steps); PARAMETER_MATRIX(white); PARAMETER_VECTOR(weekday_free);
  typedef vector<Type> Vector;
  int regions = white.rows(), knots = white.cols(), days = weekday.size();
  Type zero = 0, one = 1, share = invlogit(hyper(1)), kept = invlogit(hyper(4));
  Type gamma = exp(hyper(0)), kappa = largest_kappa * share, trend_sd = exp(hyper(2));
  Type regional_sd = exp(hyper(3)), persistence = 1.85 * kept - 0.9, overdispersion = exp(hyper(5));

  Vector trend(knots), deviation(regions), factors(7);
  trend(0) = 0;
  for (int k = 1; k < knots; k++) trend(k) = trend(k - 1) + trend_steps(k - 1);
  trend -= trend.mean();
  matrix<Type> weekly(regions, knots);
  for (int k = 0; k < knots; k++) {
    Vector change = white.col(k);
    change = regional_sd * (change - change.mean());
    if (k == 0) deviation = change / sqrt(1 - persistence * persistence);
    else deviation = persistence * deviation + change;
    weekly.col(k) = deviation + trend(k);
  }
  matrix<Type> growth = (weekly * to_days).array() + baseline;
  Vector opening(regions);
  for (int r = 0; r < regions; r++) {
    Type slowest = -0.51 * gamma;
    Type steady = CppAD::CondExpGt(growth(r, 0), slowest, growth(r, 0), slowest);
    opening(r) = reproduction_at(steady, gamma) * exp(2 * (growth(r, 0) - steady) / gamma);
  }
  Vector log_initial = log_first - log(opening);
  factors << weekday_free, -weekday_free.sum();

  Type R0 = reproduction_at(baseline, gamma);
  Vector off = (log_initial - initial_centre) / initial_sd;
  Type pull = (off / initial_sd).sum();
  Type precision = 1 / (shared_sd * shared_sd) + (one / (initial_sd * initial_sd)).sum();
  Type density = (pull * pull / precision - (off * off).sum()) / 2
    + dnorm(log(R0), Type(0.2), Type(0.7), true) - log(gamma * (R0 + 0.005 / R0))
    + dnorm(hyper(0), log(Type(0.2)), Type(0.25), true)
    + dnorm(kappa, one, one, true) + log(share * (1 - share))
    + dnorm(trend_sd, zero, Type(0.05), true) + dnorm(regional_sd, zero, Type(0.05), true)
    + dnorm(persistence, Type(0.2), Type(0.3), true) + log(kept * (1 - kept))
    + dnorm(overdispersion, zero, Type(0.5), true) + hyper(2) + hyper(3) + hyper(5)
    + dnorm(trend_steps, zero, trend_sd, true).sum() - white.squaredNorm() / 2
    + dnorm(factors, zero, Type(0.5), true).sum();

  factors = exp(factors);
  factors /= factors.mean();
  matrix<Type> back = shares.transpose();
  Vector present = population + kappa * Vector(back * population), each(regions);
  Vector i = exp(log_initial) / gamma, s = population - i, before = one / (gamma * opening);
  auto force = [&](Vector infectious) -> Vector {
    Vector by_place = each * (infectious + kappa * Vector(back * infectious));
    return by_place + kappa * Vector(shares * by_place);
  };
  Type half = 0.5, two = 2, six = 6;
  for (int day = 0; day < days; day++) {
    Vector g = growth.col(day);
    Vector after = before
      + (one - (gamma + g) * before) / ((1 + gamma / 2) * (one + half * g + g * g / Type(12)));
    each = two / ((before + after) * present);
    Vector new1 = s * force(i), i2 = i + half * (new1 - gamma * i);
    Vector new2 = (s - half * new1) * force(i2), i3 = i + half * (new2 - gamma * i2);
    Vector new3 = (s - half * new2) * force(i3), i4 = i + new3 - gamma * i3;
    Vector infected = (new1 + two * (new2 + new3) + (s - new3) * force(i4)) / six;
    for (int r = 0; r < regions; r++) {
      Type log_mean = log(infected(r) * factors(weekday(day) - 1) + 1e-6);
      density += dnbinom_robust(cases(day * regions + r), log_mean, 2 * (log_mean + hyper(5)), true);
    }
    s -= infected;
    i = i + infected - gamma / six * (i + two * (i2 + i3) + i4);
    before = after;
  }
  return -density;
}
