"""Dates in, dates out."""

import datetime
import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sparsepath as sp

DATES = pd.bdate_range("2021-03-01", periods=120)
DAYS = (DATES - DATES[0]).days.to_numpy()
Y = np.random.default_rng(0).normal(np.abs(DAYS - DAYS[70]), 0.1)
FORMS = {
    "index": DATES,
    "series": pd.Series(DATES),
    "nanoseconds": DATES.as_unit("ns") + pd.Timedelta(1, "ns"),
    "days": DATES.to_numpy().astype("datetime64[D]"),
    "dates": list(DATES.date),
    "datetimes": list(DATES.to_pydatetime()),
    "periods": DATES.to_period("D"),
    "polars": pl.Series(list(DATES.date)),
    "zone": DATES.tz_localize("Asia/Tokyo"),
    "polars-zone": pl.Series(list(DATES.to_pydatetime())).dt.replace_time_zone("Asia/Tokyo"),
    "durations": DATES - DATES[0],
}


@pytest.mark.parametrize("form", FORMS)
def test_dates_count_in_days(form, pyplot):
    x, expected = FORMS[form], sp.trend_filter(Y, DAYS, max_active=10).select()
    path = sp.trend_filter(Y, x, max_active=10)
    path.save(stream := io.BytesIO())
    for copy in path, sp.load(io.BytesIO(stream.getvalue())), pickle.loads(pickle.dumps(path)):
        fit = copy.select()
        assert_allclose(fit.coef, expected.coef)
        assert list(pd.Index(fit.knots)) == [
            {"periods": DATES, "polars": DATES, "dates": DATES}.get(form, pd.Index(list(x)))[70]
        ]
        assert_allclose(fit.predict(x[100:]), fit.coef[100:])
        assert_allclose(fit.predict(fit.knots), fit.coef[70])
    data, _, knots = fit.plot(Y, x).lines
    assert data.get_xdata(orig=False)[70] == knots.get_xdata(orig=False)[0]
    assert ("98 days" if form == "durations" else "2021-06-07") in fit.summary()


def test_a_series_with_its_index(pyplot):
    series = pd.Series(Y, DATES)
    fit = sp.trend_filter(series, series.index).select()
    beyond = DATES[-1] + pd.Timedelta(hours=36)
    assert_allclose(fit.predict([beyond]), DAYS[-1] + 1.5 - DAYS[70], atol=0.1)
    assert fit.predict(beyond) == fit.predict([beyond.to_pydatetime()])
    assert_array_equal(fit.plot(series).lines[0].get_xdata(), DATES)


def test_months_and_the_difference_matrix():
    months = np.arange("2020-01", "2020-05", dtype="datetime64[M]")
    expected = sp.difference_matrix(4, 2, x=[0, 31, 60, 91]).toarray()
    assert_allclose(sp.difference_matrix(4, 2, x=months).toarray(), expected)


def test_what_cannot_be_placed_is_refused():
    dated, zoned, plain = (sp.trend_filter(Y, x).at(1) for x in (DATES, FORMS["zone"], DAYS))
    for error, message, call in [
        (TypeError, "must hold dates", lambda: dated.predict([3.0])),
        (TypeError, "must hold dates", lambda: dated.predict([datetime.timedelta(3)])),
        (TypeError, "must not hold dates", lambda: plain.predict(DATES)),
        (ValueError, "with a time zone", lambda: zoned.predict(DATES)),
        (ValueError, "without a time zone", lambda: dated.predict(FORMS["zone"])),
        (ValueError, r"x\[5\] is NaT", lambda: sp.trend_filter(Y, DATES.where(DAYS != 7))),
    ]:
        with pytest.raises(error, match=message):
            call()
    assert_allclose(zoned.predict(FORMS["zone"].tz_convert("UTC")), zoned.coef)
