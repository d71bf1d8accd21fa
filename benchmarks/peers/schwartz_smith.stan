// zoo.LatentCurve(). Each date's quotes collapse to a least-squares estimate of the two factors (Jungbacker and
// Koopman, 2015), so the filter is 2 by 2, and is written in scalars, which Stan differentiates quickest.
data {
  int dates;
  int maturities;
  int quotes;
  vector[maturities] years;         // Each distinct maturity, once.
  array[quotes] int maturity;       // Of each quote, as an index into years.
  array[dates + 1] int first_quote; // Of each date.
  vector[quotes] log_price;         // Less the first one.
  int steps;
  vector[steps] step;               // Each distinct number of years between dates, once.
  array[dates] int step_after;      // Of each date, as an index into step.
}
transformed data {
  vector[quotes] ones = rep_vector(1, quotes);
  vector[maturities] everywhere = rep_vector(1, maturities);
  vector[dates] count = csr_matrix_times_vector(dates, maturities, ones, maturity, first_quote, everywhere);
  vector[dates] price_sum = csr_matrix_times_vector(dates, maturities, log_price, maturity, first_quote, everywhere);
  real price_squares = dot_self(log_price);
  vector[maturities] count_at = rep_vector(0, maturities);
  vector[maturities] price_at = rep_vector(0, maturities);
  for (i in 1 : quotes) {
    count_at[maturity[i]] += 1;
    price_at[maturity[i]] += log_price[i];
  }
}
parameters {
  real log_kappa;
  real lambda0;
  vector[2] log_volatility;
  real atanh_correlation;
  real mu;
  real long_slope; // mu_q plus convexity, which is what the prices pin down.
  real log_sigma_e;
}
transformed parameters {
  real kappa = exp(log_kappa);
  vector[2] volatility = exp(log_volatility);
  real correlation = tanh(atanh_correlation);
  real mu_q = long_slope - 0.5 * square(volatility[1]);
  real sigma_e = exp(log_sigma_e);
}
model {
  log_kappa ~ std_normal();
  lambda0 ~ normal(0, 0.5);
  log_volatility ~ normal(log(0.25), 1);
  target += log1m(square(correlation)); // Uniform.
  mu ~ normal(0, 0.2);
  mu_q ~ normal(0, 0.2);
  log_sigma_e ~ normal(log(0.01), 1.5);

  real cross = correlation * volatility[1] * volatility[2];
  real stationary = square(volatility[2]) / (2 * kappa);
  vector[maturities] decay = exp(-kappa * years);
  vector[maturities] decay_2 = square(decay);
  vector[maturities] intercept = long_slope * years + (cross - lambda0) / kappa * (1 - decay)
                                 + 0.5 * stationary * (1 - decay_2);

  // The normal equations of each date, and their solution (x1, x2) with its covariance h.
  vector[dates] z12 = csr_matrix_times_vector(dates, maturities, ones, maturity, first_quote, decay);
  vector[dates] z22 = csr_matrix_times_vector(dates, maturities, ones, maturity, first_quote, decay_2);
  vector[dates] r1 = price_sum - csr_matrix_times_vector(dates, maturities, ones, maturity, first_quote, intercept);
  vector[dates] r2 = csr_matrix_times_vector(dates, maturities, log_price, maturity, first_quote, decay)
                     - csr_matrix_times_vector(dates, maturities, ones, maturity, first_quote, decay .* intercept);
  vector[dates] z_det = count .* z22 - square(z12);
  vector[dates] x1 = (z22 .* r1 - z12 .* r2) ./ z_det;
  vector[dates] x2 = (count .* r2 - z12 .* r1) ./ z_det;
  vector[dates] scale = square(sigma_e) ./ z_det;
  vector[dates] h11 = scale .* z22;
  vector[dates] h12 = -scale .* z12;
  vector[dates] h22 = scale .* count;
  real squares = price_squares + dot_product(count_at .* intercept - 2 * price_at, intercept)
                 - dot_product(x1, r1) - dot_product(x2, r2);
  target += -(quotes - 2 * dates) * log_sigma_e - 0.5 * (sum(log(z_det)) + squares / square(sigma_e));

  vector[steps] phi = exp(-kappa * step);
  vector[steps] phi_2 = square(phi);
  vector[steps] drift = mu * step;
  vector[steps] q11 = square(volatility[1]) * step;
  vector[steps] q12 = cross * (1 - phi) / kappa;
  vector[steps] q22 = stationary * (1 - phi_2);
  real m1 = 0;
  real m2 = 0;
  real p11 = 1;
  real p12 = 0;
  real p22 = stationary;
  vector[dates] f_det;
  vector[dates] distance;
  for (t in 1 : dates) {
    int s = step_after[t];
    real f11 = p11 + h11[t];
    real f12 = p12 + h12[t];
    real f22 = p22 + h22[t];
    f_det[t] = f11 * f22 - square(f12);
    real g11 = f22 / f_det[t];
    real g12 = -f12 / f_det[t];
    real g22 = f11 / f_det[t];
    real v1 = x1[t] - m1;
    real v2 = x2[t] - m2;
    distance[t] = v1 * (g11 * v1 + 2 * g12 * v2) + g22 * square(v2);
    real k11 = p11 * g11 + p12 * g12;
    real k12 = p11 * g12 + p12 * g22;
    real k21 = p12 * g11 + p22 * g12;
    real k22 = p12 * g12 + p22 * g22;
    m1 += k11 * v1 + k12 * v2 + drift[s];
    m2 = phi[s] * (m2 + k21 * v1 + k22 * v2);
    // With unit loadings, the filtered covariance is the gain times h.
    p11 = k11 * h11[t] + k12 * h12[t] + q11[s];
    p12 = phi[s] * (k11 * h12[t] + k12 * h22[t]) + q12[s];
    p22 = phi_2[s] * (k21 * h12[t] + k22 * h22[t]) + q22[s];
  }
  target += -0.5 * (sum(log(f_det)) + sum(distance));
}
generated quantities {
  vector[3] sigma = [volatility[1], correlation * volatility[2], sqrt(1 - square(correlation)) * volatility[2]]';
}
