import pytest
from numpy.testing import assert_allclose

from gridlmm.errors import InputError
from gridlmm.market import read_correlation, read_loadings

MATRIX = [[1, 0.9, 0.5], [0.9, 1, 0.7], [0.5, 0.7, 1]]


@pytest.mark.parametrize(
    "text",
    [
        "period,factor1,factor2|0,14.10,-6.45|1,19.52,0",
        "period,factor1,factor2|1,0.1952,0|0,0.141,-0.0645",
        "Loadings|Factor 2;Period;Factor 1;Total|-6,45%;0;14,1%;15,5%|0;1;19,52%;19,52%",
        "period,0,1|factor1,14.10,19.52|factor2,-6.45,0",
        "0,14.10,-6.45|1,19.52,0",
    ],
)
def test_loadings(write, text):
    assert_allclose(read_loadings(write(text)), [[0.141, -0.0645], [0.1952, 0]])


def test_the_unit_of_small_loadings(write):
    assert read_loadings(write("period,factor1|0,3"), unit="percent").tolist() == [[0.03]]
    assert read_loadings(write("period,factor1 (%)|0,1")).tolist() == [[0.01]]


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("1,.9,.5|.9,1,.7|.5,.7,1", None),
        ("100,90,50|90,100,70|50,70,100", None),
        ("1|.9,1|.5,.7,1", None),
        (",0,1,2|0,1,.9,.5|1,.9,1,.7|2,.5,.7,1", None),
        ("L1,L2,L3|1,.9,.5|.9,1,.7|.5,.7,1", None),
        ("6M,1Y,2Y|1,.9,.5|.9,1,.7|.5,.7,1", [0.5, 1, 2]),
        ("0.5,1,2|1,.9,.5|.9,1,.7|.5,.7,1", [0.5, 1, 2]),
        (",0.5,1,2|0.5,1,.9,.5|1,.9,1,.7|2,.5,.7,1", [0.5, 1, 2]),
        ("years,1,2,3|1,1,.9,.5|2,,1,.7|3,,,1", [1, 2, 3]),
        ("Correlations|;1Y;2Y;6M|2Y;70%;100%;50%|6M;90%;50%;100%|1Y;100%;70%;90%", [0.5, 1, 2]),
    ],
)
def test_correlations(write, text, times):
    found, matrix = read_correlation(write(text))
    assert (found if found is None else found.tolist()) == times
    assert_allclose(matrix, MATRIX)


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_loadings, "period,factor1|1,15|2,16", "no row for period 0"),
        (read_loadings, "period,factor1|0,15|0,16|1.5,16", "has 2 problems"),
        (
            read_loadings,
            "period,factor1,factor2|0,15,|1,16,1",
            "row 2, column factor2: the loading is missing",
        ),
        (read_loadings, "period,factor1|0,15,5|1,16,5", "no factor"),
        (read_loadings, "period,factor1|0,3", r"volatility\.unit"),
        (read_loadings, "factor1,factor2|0,15", "no loadings"),
        (read_correlation, "1,.9|.8,1", "across the diagonal"),
        (read_correlation, "1,.9|.9,.99", "1 on the diagonal"),
        (read_correlation, "1,.9,-.9|.9,1,.9|-.9,.9,1", "eigenvalue"),
        (read_correlation, "1,.9,.5|.9,1,.7", "square|diagonal"),
        (read_correlation, ",1Y,2Y|1Y,1,.9|3Y,.9,1", "different tenors"),
    ],
)
def test_refusals(write, read, text, message):
    with pytest.raises(InputError, match=message):
        read(write(text))
