"""A store of the first format, which every later version must open whole. Never write it again."""

import numpy as np
import pytest

import gridlmm

CVA = [[0.29699443221028765, 0.02895965575569875], [0.0954660751627151, 1.405573273999417]]


def test_it_opens_whole(old_store):
    study = gridlmm.open_study(old_store).load()
    assert (study.format_version, len(study)) == (1, 47)
    assert study.csa_threshold.values.tolist() == [0, np.inf]
    assert study.netting_set.values.tolist() == ["north", "south"]
    assert study.cva.values.tolist() == CVA
    assert study.value.values[0, 0, 5, 1:].tolist() == [-203.46554565429688, -685.4002075195312, 0.0]
    np.testing.assert_allclose(study.epe, study.exposure.astype(float).mean("scenario"))


def test_it_can_be_margined_reported_and_used_as_a_model(old_store, study, write):
    again = study(f"task=margin source={old_store} csa.threshold=0,inf").load()
    old = gridlmm.open_study(old_store).load()
    np.testing.assert_array_equal(again.exposure.sel(time=old.time), old.exposure)
    np.testing.assert_allclose(again.cva[1], CVA[1], rtol=1e-12)
    assert again.cva[0, 0] > CVA[0][0]  # by the last margin period
    assert "north" in gridlmm.run(["task=report", f"source={old_store}"]).read_text()
    cap = write("cap.csv", "type,notional,end,rate\ncap,1e6,6M,0.008")
    priced = study(f"task=price volatility=saved volatility.file={old_store} portfolio.file={cap} simulation.paths=32")
    assert priced.price_analytic.values[0] == pytest.approx(gridlmm.open_study(old_store).value.values[0, 1, 0, 0])


def test_a_new_trade_needs_its_book_as_its_dates_are_coarse(old_store, launch, write):
    trade = write("new.csv", "id,type,notional,end,rate,side,netting_set\nnew,swap,1e6,3M,par,payer,north")
    with pytest.raises(gridlmm.InputError, match=r"no daily values.*trades\.csv does not exist"):
        launch(f"task=incremental source={old_store} portfolio.file={trade}")
