"""The convention for error bars: 1.96 errors on either side span a 95 % confidence interval."""

# A 95 % confidence interval reaches this many standard errors to either side of a normal estimate.
Z_95 = 1.96

# The upper end of a 95 % confidence interval lies at this quantile. An error that rests on few
# samples is multiplied by Student's t at this quantile and divided by `Z_95`.
UPPER_QUANTILE_95 = 0.975
