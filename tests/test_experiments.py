import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from sklearn.metrics import roc_auc_score

import qspca
from qspca._experiments import reproduce, run
from qspca._experiments.black_boxes import BlackBoxes
from qspca._experiments.detection import Detection
from qspca._experiments.measures import calibrated_cutoff, paired_gap
from qspca._experiments.phase import PhaseDiagram, half_power_theta
from qspca._experiments.population import PopulationQ, population_q
from qspca._experiments.recovery import Recovery
from qspca._experiments.trials import Trials
from qspca._runtime.runner import Runner

# On one worker, so that the experiments run once.
pytestmark = pytest.mark.xdist_group("experiments")

TINY = {
    "figure1": Recovery(n=200, widths=(40,), sizes=(3, 20), n_trials=3),
    "figure2": Detection(n=300, d=30, k=5, theta=6, n_trials=6),
    "phase_diagram": PhaseDiagram(((100, 20), (400, 20)), (3, 8), (0.05, 0.5, 2, 16), n_trials=6, n_null=19),
    "black_boxes": BlackBoxes((300, 30), (3, 5), (200, 30, 5), n_trials=2),
    "population_q": PopulationQ(d=12, k=4, thetas=(3.0,), lengths=(100, 20_000), n_trials=4),
}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "QUICK", TINY)
        return {path.name: path for path in reproduce(tmp_path_factory.mktemp("run") / "new", quick=True, n_jobs=1)}


def test_writes_a_picture_and_numbers_for_each_experiment_and_nothing_else(written):
    assert TINY.keys() == run.FULL.keys() == run.QUICK.keys()
    assert set(written["claims.csv"].parent.iterdir()) == set(written.values())
    for name in TINY:
        assert imread(written[f"{name}.png"]).std() > 0.05
        assert len(pd.read_csv(written[f"{name}.csv"])) >= 8


def test_the_full_run_has_the_papers_settings():
    recovery = run.FULL["figure1"]
    assert (recovery.n, recovery.widths, recovery.theta, recovery.n_trials) == (625, (625, 1250), 3, 50)
    assert run.FULL["figure2"] == Detection(n=200, d=500, k=30, theta=4, n_trials=100)


def test_every_method_finds_an_easy_support_and_tuned_ones_get_their_best(written):
    shares = pd.read_csv(written["figure1.csv"]).pivot(index="k", columns="method", values="share")
    assert set(shares) == {"q", "diagonal", "covariance", "tpower", "zht", "covariance_best", "default"}
    assert (shares.loc[3] == 1).all()
    best = pd.read_csv(written["figure1_tuning.csv"]).pivot_table("share", "k", "method", "max")
    pd.testing.assert_frame_equal(best, shares[best.columns])
    gap = pd.read_csv(written["claims.csv"]).set_index("claim").loc["Q is above diagonal thresholding", "value"]
    assert gap == pytest.approx((shares["q"] - shares["diagonal"]).mean(), abs=1e-5)


def test_rescaling_blinds_only_the_diagonal(written):
    auc = pd.read_csv(written["figure2.csv"]).set_index(["scale", "method"])["auc"]
    assert (auc["original"] == 1).all()
    assert auc["rescaled", "diagonal"] < 0.85
    assert auc["standardized", "diagonal"] == 0.5
    assert (auc.loc[:, ["q", "mdp", "default"]] == 1).all()
    for key, rows in pd.read_csv(written["figure2_trials.csv"]).groupby(["scale", "method"]):
        assert auc[key] == pytest.approx(roc_auc_score(rows["hypothesis"] == "H1", rows["value"]), abs=1e-5)


def test_the_boundary_falls_with_more_rows_and_its_slope_is_fitted(written):
    power = pd.read_csv(written["phase_diagram.csv"]).groupby("theta")["power"].mean()
    assert power[0.05] < 0.25
    assert power[16] == 1
    boundary = pd.read_csv(written["phase_diagram_boundary.csv"])
    assert (np.diff(boundary.pivot(index="k", columns="n", values="theta")) < 0).all()
    slope = np.polyfit(np.log(boundary["k"] ** 2 * np.log(20) / boundary["n"]), np.log(boundary["theta"]), 1)[0]
    claims = pd.read_csv(written["claims.csv"]).set_index("setting")
    assert claims.loc["all shapes", "value"] == pytest.approx(slope, abs=1e-4)


def test_measured_q_reaches_the_population_value(written):
    sigma = np.eye(4) + 3 / 4
    explained = sigma[0, 1:] @ np.linalg.solve(sigma[1:, 1:], sigma[0, 1:])
    assert population_q(4, 3.0) == pytest.approx(explained)
    q = pd.read_csv(written["population_q.csv"]).set_index(["n", "method"])["q"][20_000]
    np.testing.assert_allclose(q[["True coefficients", "OMP", "Lasso default"]], explained, rtol=0.03)


def test_results_follow_the_seed_and_not_the_threads(written):
    def table(seed):
        with Runner(2) as runner:
            found = TINY["figure1"].run(Trials(seed, runner)).table
        return found.to_csv(index=False, float_format="%.6g", lineterminator="\n")

    assert table(0) == written["figure1.csv"].read_text() != table(1)


def test_measures_on_known_numbers():
    assert calibrated_cutoff(np.arange(1.0, 100.0)) == 95
    assert half_power_theta((1, 4, 16), np.array([0.1, 0.3, 0.7])) == pytest.approx(8)
    assert np.isnan(half_power_theta((1, 4), np.array([0.1, 0.3])))
    rows = pd.DataFrame({"trial": [0, 1, 0, 1], "k": 5, "method": list("aabb"), "share": [0.5, 0.9, 0.4, 0.6]})
    assert paired_gap(rows, "a", "b") == pytest.approx((0.2, 0.1))


def test_bad_arguments_are_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(qspca.InputError, match="Cannot make the folder"):
        reproduce(tmp_path / "file", quick=True)
    with pytest.raises(qspca.InputError, match="random_state"):
        reproduce(tmp_path, quick=True, random_state=-1)
