// The Tanner crab objective in TMB, as the peer of the benchmark. Whatever does not depend on the
// numbers is worked out once for each period, before the loop over years.
#include <TMB.hpp>

template <class Type>
Type logistic(Type x) { return Type(1) / (Type(1) + exp(-x)); }

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(sizes);
  DATA_VECTOR(values);         // every parameter of the stock, estimated or not
  DATA_IVECTOR(estimated);     // places in `values`
  DATA_IVECTOR(link);          // 0 plain, 1 log, 2 logit
  DATA_VECTOR(prior_mean);
  DATA_VECTOR(prior_sd);
  DATA_VECTOR(yearly_sd);
  DATA_IMATRIX(cells);         // year and column of each yearly parameter
  DATA_MATRIX(given);          // (year, column): recruitment, then capture rates
  DATA_IMATRIX(curves);        // form, size to scale at, multiplier, then four arguments
  DATA_IMATRIX(gears);         // fleet, curve of capture, curve of retention or -1
  DATA_IMATRIX(gear_in);       // (year, fleet x sex)
  DATA_IMATRIX(survey_in);     // (year, sex): a curve
  DATA_IMATRIX(mortalities);   // rate and multiplier
  DATA_IMATRIX(mortality_in);  // (year, sex x stage)
  DATA_IMATRIX(growth);        // by sex: size after at 25 mm and at the large size, scale, maturing
  DATA_VECTOR(large_size);
  DATA_VECTOR(handling);
  DATA_VECTOR(recruit_shares);
  DATA_MATRIX(weight);         // (sex x stage, size)
  DATA_IMATRIX(series);        // fleet or -1, retained, weighed, lognormal, first row of counts or -1
  DATA_IMATRIX(row_of);        // (series, sex x stage), or -1
  DATA_VECTOR(sd);
  DATA_MATRIX(totals);         // (year, series)
  DATA_MATRIX(counts);         // (year, row x size)
  PARAMETER_VECTOR(x);

  const int n = sizes.size(), years = given.rows(), fleets = handling.size(), own = estimated.size();
  const int band = 11, columns = fleets + 1;
  const Type tiny = 1e-12;
  Type nll = 0;

  vector<Type> p = values;
  for (int i = 0; i < own; i++) {
    p(estimated(i)) = link(i) == 0 ? x(i) : link(i) == 1 ? exp(x(i)) : logistic(x(i));
    Type z = (x(i) - prior_mean(i)) / prior_sd(i);
    nll += z * z / 2;
  }
  for (int c = 0; c < columns; c++) nll += x(own + c) * x(own + c) / 2e4;
  matrix<Type> yearly = given;
  for (int i = 0; i < cells.rows(); i++) {
    Type value = x(own + columns + i), z = (value - x(own + cells(i, 1))) / yearly_sd(cells(i, 1));
    yearly(cells(i, 0), cells(i, 1)) = exp(value);
    nll += z * z / 2;
  }

  matrix<Type> curve(curves.rows(), n);
  for (int k = 0; k < curves.rows(); k++) {
    Type top = curves(k, 2) < 0 ? Type(1) : p(curves(k, 2)), midpoint = p(curves(k, 3));
    Type slope = curves(k, 0) == 1 ? log(Type(19)) / p(curves(k, 4)) : p(curves(k, 4));
    if (curves(k, 0) < 2) top /= logistic(slope * (Type(curves(k, 1)) - midpoint));
    for (int z = 0; z < n; z++) {
      curve(k, z) = top * logistic(slope * (sizes(z) - midpoint));
      if (curves(k, 0) == 2)
        curve(k, z) *= logistic(p(curves(k, 6)) * (p(curves(k, 5)) + midpoint - sizes(z)));
    }
  }
  matrix<Type> kept(gears.rows(), n), death(gears.rows(), n);
  for (int k = 0; k < gears.rows(); k++)
    for (int z = 0; z < n; z++) {
      Type capture = curve(gears(k, 1), z);
      kept(k, z) = gears(k, 2) < 0 ? Type(0) : capture * curve(gears(k, 2), z);
      death(k, z) = kept(k, z) + handling(gears(k, 0)) * (capture - kept(k, z));
    }
  vector<Type> early(mortalities.rows()), late(mortalities.rows());
  for (int k = 0; k < mortalities.rows(); k++) {
    Type rate = p(mortalities(k, 0)) * p(mortalities(k, 1));
    early(k) = exp(-0.625 * rate);
    late(k) = exp(-0.375 * rate);
  }
  array<Type> moves(2, n, band);
  for (int s = 0; s < 2; s++) {
    Type small = p(growth(s, 0)), scale = p(growth(s, 2));
    Type power = log(p(growth(s, 1)) / small) / log(large_size(s) / 25);
    for (int z = 0; z < n; z++) {
      Type shape = (small * exp(power * log(sizes(z) / 25)) - sizes(z)) / scale, below = 0;
      for (int m = 0; m < band && z + m < n; m++) {
        Type upto = z + m == n - 1 ? Type(1) : pgamma(Type(5 * m + 2.5), shape, scale);
        moves(s, z, m) = upto - below;
        below = upto;
      }
      for (int m = 0; m < band && z + m < n; m++) moves(s, z, m) /= below;
    }
  }

  matrix<Type> numbers(6, n), fished(6, n), exposed(6, n), rows(6, n);
  numbers.setZero();
  Type mmb = 0;
  for (int y = 0; y < years; y++) {
    for (int s = 0; s < 2; s++)
      for (int z = 0; z < n; z++) {
        Type f = 0;
        for (int g = 0; g < fleets; g++) f += yearly(y, g + 1) * death(gear_in(y, 2 * g + s), z);
        Type survival = exp(-f), exposure = (1 - survival) / (f + tiny);
        if (y == years - 1) exposure = 1;  // the last year has only its survey
        for (int c = 3 * s; c < 3 * s + 3; c++) {
          Type alive = numbers(c, z) * early(mortality_in(y, c));
          exposed(c, z) = alive * exposure;
          fished(c, z) = alive * survival;
        }
      }

    for (int k = 0; k < series.rows(); k++) {
      int fleet = series(k, 0), first = series(k, 4), row_count = row_of.row(k).maxCoeff() + 1;
      Type observed = first < 0 ? totals(y, k) : counts.block(y, first * n, 1, row_count * n).sum();
      if (asDouble(observed) <= 0) continue;
      rows.setZero();
      for (int c = 0; c < 6; c++) {
        if (row_of(k, c) < 0) continue;
        int gear = fleet < 0 ? -1 : gear_in(y, 2 * fleet + c / 3);
        for (int z = 0; z < n; z++) {
          Type count = fleet < 0 ? numbers(c, z) * curve(survey_in(y, c / 3), z)
                                 : exposed(c, z) * (series(k, 1) ? kept(gear, z) : curve(gears(gear, 1), z));
          rows(row_of(k, c), z) += series(k, 2) ? count * weight(c, z) : count;
        }
      }
      Type rate = fleet < 0 ? Type(1) : yearly(y, fleet + 1), sum = rate * rows.topRows(row_count).sum();
      if (first < 0) {
        Type share = observed / (sum + tiny), residual = log(share);
        nll += (series(k, 3) ? residual * residual / 2 : share - 1 - residual) / (sd(k) * sd(k));
        continue;
      }
      nll += observed * log(sum + tiny * row_count * n);
      for (int cell = 0; cell < row_count * n; cell++) {
        Type count = counts(y, first * n + cell);
        if (asDouble(count) > 0) nll -= count * log(rate * rows(cell / n, cell % n) + tiny);
      }
    }

    if (y == years - 2)
      for (int z = 0; z < n; z++) mmb += (fished(1, z) + fished(2, z)) * weight(1, z);
    for (int s = 0; s < 2; s++)
      for (int z = 0; z < n; z++) {
        Type grown = 0;
        for (int m = 0; m < band && m <= z; m++) grown += fished(3 * s, z - m) * moves(s, z - m, m);
        Type matured = grown * p(growth(s, 3) + z);
        numbers(3 * s, z) = (grown - matured) * late(mortality_in(y, 3 * s)) + yearly(y, 0) * recruit_shares(z);
        numbers(3 * s + 1, z) = matured * late(mortality_in(y, 3 * s + 1));
        numbers(3 * s + 2, z) = (fished(3 * s + 1, z) + fished(3 * s + 2, z)) * late(mortality_in(y, 3 * s + 2));
      }
  }
  REPORT(mmb);
  return nll;
}
