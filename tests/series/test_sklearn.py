"""The smoother as a scikit-learn transformer."""

import numpy as np
import pandas as pd
import pytest
from records import CLEAN, GRAPH, NAMES, NOISY
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from sklearn.utils.validation import check_is_fitted

from pyg_glct.series import GLCTSmoother

pytestmark = pytest.mark.filterwarnings("ignore::pyg_glct.series.SelfCheckWarning")
FRAME = pd.DataFrame(NOISY[:60], columns=NAMES).mask(
    np.random.default_rng(0).random((60, 12)) < 0.1
)


@pytest.mark.usefixtures("short_fits")
def test_a_clone_has_the_same_settings_and_is_not_fitted():
    smoother = GLCTSmoother(*GRAPH, 0.5, kind="level", seed=3, node_names=NAMES)
    values = smoother.fit_transform(FRAME)
    pd.testing.assert_frame_equal(values, smoother.denoise(FRAME))
    twin = clone(smoother)
    check_is_fitted(smoother)
    with pytest.raises(NotFittedError):
        check_is_fitted(twin)
    pd.testing.assert_frame_equal(twin.fit(FRAME).transform(FRAME), values)
    assert twin.set_params(kind="amount").fit(FRAME).report.kind == "amount"
    with pytest.raises(ValueError, match="kinds"):
        twin.set_params(kinds="amount")


@pytest.mark.usefixtures("short_fits")
def test_it_keeps_the_columns_names_in_a_pipeline():
    pipeline = make_pipeline(GLCTSmoother(*GRAPH), StandardScaler()).set_output(transform="pandas")
    scaled = pipeline.fit_transform(FRAME)
    assert list(scaled) == list(pipeline.get_feature_names_out()) == NAMES
    assert scaled.notna().all(axis=None)


def test_a_search_can_tune_it():
    pipeline, grid = make_pipeline(GLCTSmoother(*GRAPH), Ridge()), {"glctsmoother__delays": [False]}
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(2, test_size=10), error_score="raise")
    assert search.fit(FRAME, CLEAN[:60, 0]).score(FRAME, CLEAN[:60, 0]) > 0.9
    assert search.best_estimator_[0].delays is False


@pytest.mark.usefixtures("short_fits")
@pytest.mark.parametrize("node_names", [None, NAMES[::-1]])
def test_a_union_keeps_each_station_under_its_name(node_names):
    union = make_union(GLCTSmoother(*GRAPH, node_names=node_names)).fit(FRAME)
    names = [name.split("__")[1] for name in union.get_feature_names_out(NAMES)]
    for later in FRAME.iloc[:, ::-1], FRAME.iloc[:, [5, 2, 7]]:
        found = pd.DataFrame(union.transform(later), columns=names)
        pd.testing.assert_frame_equal(found[[*later]], union["glctsmoother"].denoise(later))


WORDING = "the input is refused, but in words that name stations and times"
CANNOT_APPLY = {
    "check_methods_sample_order_invariance": "rows are times, so their order matters",
    "check_methods_subset_invariance": "a row is restored from the rows around it",
    "check_fit2d_predict1d": "a single row may come as [N]",
    "check_do_not_raise_errors_in_init_or_set_params": "the constructor checks its arguments",
    "check_complex_data": "complex readings are a TypeError, and not a ValueError",
    "check_dtype_object": WORDING,
    "check_estimators_empty_data_messages": WORDING,
    "check_fit2d_1sample": WORDING,
    "check_n_features_in_after_fitting": WORDING,
}


@pytest.mark.slow
@pytest.mark.usefixtures("short_fits")
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks():
    pytest.importorskip("sklearn", minversion="1.6")
    results = estimator_checks.check_estimator(GLCTSmoother(), on_fail=None)
    failed = {result["check_name"] for result in results if result["status"] == "failed"}
    assert failed == CANNOT_APPLY.keys()
    for check in [
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_set_output_transform,
    ]:
        check("GLCTSmoother", GLCTSmoother())
    with config_context(transform_output="pandas"):
        assert list(GLCTSmoother().fit_transform(NOISY[:20, :2])) == ["x0", "x1"]
