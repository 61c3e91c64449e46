# The dict `R` of tests/analyses/test_models.py, from R's survey 4.1 and survival.
#
#     Rscript tests/models_reference.R        (from the root of the repository)
#
# An entry holds the estimates and then their standard errors.

suppressMessages({library(survey); library(survival)})

both <- function(name, fit) {
  numbers <- paste(sprintf("%.10g", c(coef(fit), SE(fit))), collapse = ", ")
  cat(strwrap(sprintf('"%s": [%s],', name, numbers), 100, indent = 4, exdent = 8), sep = "\n")
}
tight <- glm.control(epsilon = 1e-15, maxit = 200)

sample <- transform(read.csv("tests/survey_sample.csv"), time = ceiling(pv1 / 3))
design <- svydesign(~id, strata = ~stratum, weights = ~w, data = sample)
jackknife <- as.svrepdesign(design, "JKn")
refit <- function(name, f) both(name, withReplicates(jackknife, function(w, d) {
  d$w <- w
  f(d[w > 0, ])
}))

both("poisson", svyglm(time ~ sex + z + offset(log(x)), design, family = quasipoisson(),
                       control = tight))
both("gamma", svyglm(pv2 ~ x + sex, jackknife, family = Gamma("log"), control = tight))
both("probit", svyglm(z ~ x + sex, jackknife, family = quasibinomial("probit"), control = tight))
both("label", svyglm(factor(sex) ~ x, design, family = quasibinomial(), control = tight))
refit("absorbed", function(d) coef(lm(y ~ x + z + factor(id) + region, d, weights = w))[2:3])
refit("margins", function(d) {
  fit <- glm(z ~ x * sex, quasibinomial(), d, weights = w / mean(w), control = tight)
  sapply(c("f", "m"), function(s) {
    weighted.mean(predict(fit, transform(d, sex = s), type = "response"), d$w)
  })
})
both("cox_linearised", svycoxph(Surv(time, z) ~ x + sex, design))
for (ties in c("efron", "breslow")) refit(ties, function(d) {
  coef(coxph(Surv(time, z) ~ x + sex, d, weights = w, ties = ties, robust = FALSE))
})
refit("kaplan_meier", function(d) {
  summary(survfit(Surv(time, z) ~ 1, d, weights = w), times = c(6, 8, 10), extend = TRUE)$surv
})
