"""The reports, in a real browser."""

import pytest
import windcore as wc
from windcore.report import forecast_report

ODD = '</option><script>alert(1)</script><img src=x onerror="alert(2)"> $\\frac{$ 風 & "co"'


@pytest.fixture(scope="module")
def odd_names():
    whole = wc.simulate(3, "5D", step="1h", logit_margin=0)
    return wc.Portfolio(
        whole.power.rename(columns={"farm1": ODD}),
        whole.sites.rename(index={"farm1": ODD}).assign(region=ODD),
    )


@pytest.mark.parametrize("kind", ["backtest", "forecast"])
def test_a_reader_picks_a_farm_offline(odd_names, browser, tmp_path, kind):
    path = tmp_path / "report.html"
    if kind == "backtest":
        wc.backtest(odd_names, ["t", "st+t"], by="region", samples=50, workers=1).report(path)
    else:
        fit = wc.fit(odd_names, "st+t")
        forecast_report(fit, fit.forecast(seed=0), odd_names.power, path, "region")
    page, trouble, requests = browser.new_page(), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(what))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert ("is best" if kind == "backtest" else "90% probability") in page.inner_text("#verdict")
    assert page.inner_text(".choice:visible h3") == "All farms together"
    before = page.get_attribute(".choice:visible img", "src")
    page.select_option("#pick", label=ODD)
    assert page.inner_text(".choice:visible h3") == ODD
    assert page.get_attribute(".choice:visible img", "src") != before
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert trouble == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
