"""A program written for release 0.2.0, on simulated data. Later releases must give its numbers."""

import numpy as np

import bayes_br as br

maxima = br.example_maxima("prod", 4).isel(time=slice(240), site=slice(12))
margins = br.Margins(pooling="shape", shared="~ enso")
model = br.Model(maxima, br.BrownResnick("~ enso"), margins=margins)
fit = model.fit()
jackknife = fit.jackknife(progressbar=False)
jackknife.save("jackknife.nc")
loaded = br.load("jackknife.nc")
post = model.sample(4000, calibration=loaded, method="laplace", random_seed=1, progressbar=False)
fading = br.Model(maxima, br.Inverted(br.BrownResnick()), margins="ranks").fit()
bounded = br.Model(maxima, br.GeometricGaussian("~ x", sill=10), margins="ranks").fit()
may = {"month": 5, "enso": 0}

answers = {
    "jackknife": loaded.summary(),
    "findings": br.findings(loaded, 0.9, progressbar=False)[["ratio", "shared_ratio"]],
    "placebo": br.placebo_test(model, "enso", progressbar=False).pvalue,
    "concurrence": fit.concurrence([100, 200], enso=1)["estimate"],
    "eta": fading.eta(150)["estimate"],
    "range over space": bounded.range()["estimate"],
    "exceedance at a site": fit.margins.exceedance(20_000, **may)["estimate"],
    "simulated posterior": post.range(enso=[-1, 1])["estimate"],
    "simulated exceedance": loaded.exceedance(20_000, None, share=0.25, **may)["estimate"],
    "simulated level": fit.areal_return_level([10, 50], statistic="mean", **may)["estimate"],
}
found = {name: np.ravel(values).tolist() for name, values in answers.items()}
