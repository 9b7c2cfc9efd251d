"""gridlmm as a Hydra application: the same jobs as Hydra's own sweeper, its folders, and text as it was typed."""

import datetime
import logging
import os
import random
import shlex

import pytest
import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

import gridlmm
from gridlmm.cli.compose import Composer
from gridlmm.cli.validate import validate
from gridlmm.settings import Settings, validated
from tests.cli.test_command import command

SMALL = ["simulation.paths=32", "simulation.step_days=63"]
GRAMMAR = [
    "seed=3,1,2",
    "seed=choice(3,1) csa.mta=1e5,inf,1_000",
    "seed=range(3) csa.haircut=range(0,0.5,0.25)",
    "seed=range(start=5,stop=1,step=-2)",
    "seed=sort(3,1,2) csa.mta=sort(sweep=range(0,2),reverse=true)",
    "seed=int(choice(1.0,'2')) csa.mta=float(range(1,3)) market.sheet=str(a) csa.segregated=bool(0)",
    "seed=tag(a,b,choice(1,2))",
    "csa=glob(*)",
    "csa=glob([b*,e*,n*],exclude=none) volatility=glob(include=cap*)",
    "csa.threshold=1,2 csa=emir,one_way",
    "csa.own_mta=null,5 csa.segregated=true,FALSE",
    "risk.levels=[0.9],[0.5,0.75] model.dates=[],[3M,1Y]",
    "risk.levels.0=0.5,0.9",
    "model={factors:1,shift:0.01},{factors:2}",
    "model.factors=1,2 model={shift:0.01},{alpha:0.5}",
    "model.factors=1,2 model={factors:3}",
    "model={factors:3,alpha:0.5} model.factors=1,2",
    "+market.index_curves={SOFR:a.csv},{ESTR:b.csv}",
    "+market.index_curves.SOFR=a.csv,b.csv ++seed=4,5",
    "~csa.mta seed=1,2 ~model.factors=4",
    r"""market.curve='a,b.csv',"c d.csv",e\ f,'it\'s',g\=h,/x/y:z@1%2*""",
    "csa.own_mta=${csa.mta} csa.mta=1,5e5",
    "csa.own_mta=${csa.mta},${.threshold} csa.mta=1 csa.threshold=2",
    "market.curve=${seed}_${csa.mta}.csv seed=1,2 csa.mta=5e5",
    "+level=1,2 csa.threshold=${level} +dirs.data=/d market.curve=${dirs.data}/c.csv",
    "seed=${hydra:job.num} csa=none,emir market.sheet=${hydra:runtime.choices.csa}",
    "market.curve=${hydra:runtime.cwd}/${hydra:job.name}",
    "market.sheet=${hydra:job.override_dirname} seed=1,2 hydra.job.config.override_dirname.exclude_keys=[market.sheet]",
    "market.sheet=${oc.env:PATH} market.curve=${oc.select:absent,x} market.series=${now:%Y} seed=1,2",
    "+market.dir=/d market.curve=${.dir}/prologue.csv,b.csv +size=1,2 csa.mta=${size},0",
    "+desk=rates,credit seed=1,2",
    "+terms@csa=tight,loose",
    "+desk=glob(*)",
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    files = {
        "desk/rates": "# @package _global_\ncsa: {mta: 1e4}\ndata_dir: /rates\nmarket:\n  curve: ${data_dir}/c.csv",
        "desk/credit": "# @package _global_\ndefaults: [{override /csa: one_way}]\nmodel: {factors: 2}",
        "terms/tight": "threshold: 0\nmpor_days: 5",
        "terms/loose": "threshold: 1e6",
    }
    for name, text in files.items():
        (path := tmp_path / "conf" / f"{name}.yaml").parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def by_hydra(overrides):
    """Its own loader, sweeper and launcher, with none of ours."""
    jobs, loader = [], ConfigLoaderImpl(Composer("conf").loader.config_search_path)

    def job(config):
        resolved = OmegaConf.to_container(config, resolve=True)
        resolved["market"].pop("dir", None)  # a key of the user's own
        jobs.append({name: part for name, part in resolved.items() if name in Settings.model_fields})

    quiet = ["hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.job.chdir=false"]
    try:
        Hydra("gridlmm", loader).multirun("config", job, [*overrides, *quiet], with_log_configuration=False)
    finally:
        HydraConfig.instance().cfg = None
    return jobs


def by_us(overrides):
    return [point.config for point in Composer("conf").compose(overrides).points]


def words(text):
    return text.replace("c d", "c\0d").replace("\\ ", "\\\0").translate({32: 10, 0: 32}).splitlines()


@pytest.mark.parametrize("text", GRAMMAR)
def test_the_points_are_the_jobs_of_hydras_own_sweeper(folder, text):
    assert by_us(words(text)) == by_hydra(words(text))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_so_are_those_of_overrides_in_any_order(folder, seed):
    pool = ["seed=1,2", "csa=none,emir", "csa.mta=range(2)", "model={factors:1},{alpha:0.5}", "model.factors=2,3"]
    pool += [
        "+desk=glob(*)",
        "credit={hazard:0.02}",
        "credit.hazard=0.03,0.04",
        "csa.own_mta=${csa.mta}",
        "~risk.alpha",
    ]
    overrides = random.Random(seed).sample(pool, 4)
    assert by_us(overrides) == by_hydra(overrides)


@pytest.mark.parametrize("text", ["seed=shuffle(1,2,3)", "+experiment=seeds csa=none,emir", "+experiment=seeds seed=7"])
@pytest.mark.slow
def test_where_the_order_is_ours_the_points_are_still_hydras(folder, text):
    ours, theirs = (sorted(map(repr, compose(text.split()))) for compose in (by_us, by_hydra))
    assert ours == theirs


def test_the_command_beats_the_sweep_in_a_file(folder):
    points = settings_of("+experiment=threshold", "csa={threshold:9},{threshold:10}")
    assert [point.csa.threshold for point in points] == [9, 10]


@pytest.mark.parametrize(("text", "moves"), [("${oc.env:ABSENT,false}", False), ("${oc.env:ABSENT,yes}", True)])
def test_chdir_may_be_interpolated(folder, text, moves):
    assert Composer().compose([f"hydra.job.chdir={text}"]).folder.chdir == moves


def test_a_group_on_the_configs_own_search_path_is_swept(folder, write):
    (folder / "mine").mkdir()
    write("mine/study.yaml", f"defaults: [config, _self_]\nhydra: {{searchpath: ['file://{folder}/conf']}}")
    points = Composer(config_path="mine", config_name="study").compose(["+desk=glob(*)"]).points
    assert [point.config["model"]["factors"] for point in points] == [2, 4]


@pytest.mark.slow
def test_sweeps_over_dicts_and_over_a_key_of_ones_own_are_labelled(study, launch):
    small = " ".join(SMALL)
    store = launch(f"{small} model={{factors:1}},{{factors:2,shift:0.01}} +level=0,5e5 csa.threshold=${{level}}")
    swept = gridlmm.open_study(store)
    assert swept.model.values.tolist() == ["{factors:1}", "{factors:2,shift:0.01}"]
    alone = study(f"{small} model.factors=2 model.shift=0.01 csa.threshold=5e5")
    assert swept.cva.sel(swept_level=5e5).values[1] == alone.cva.values
    again = study(f"task=margin source={store} +level=5e5,1e6 csa={{threshold:'${{level}}'}}")
    assert again.cva.sel(swept_level=5e5).values[1] == alone.cva.values
    assert "factors:2" in gridlmm.run(["task=report", f"source={store}"]).read_text()
    with pytest.raises(gridlmm.InputError, match=r"cannot change model\.factors"):
        launch(f"task=margin source={store} +n=1,2 model.factors=${{n}}")


def test_a_key_of_ones_own_that_nothing_uses_is_warned_of(folder, caplog):
    gridlmm.run(["+data_dir=/data", "dry_run=true"])
    assert "no ${data_dir} refers to it" in caplog.text


def test_all_points_see_one_now_and_the_callers_hydra_is_left_alone(folder):
    points = by_us(["seed=range(3)", "output.path=${now:%H%M%S%f}_${hydra:job.name}.zarr"])
    assert len({point["output"]["path"] for point in points}) == 1
    assert not HydraConfig.initialized()


TYPED = {
    "cluster.slurm.walltime": "12:00:00",
    "cluster.slurm.account": "0123",
    "cluster.slurm.queue": "1e3",
    "output.path": "2024_01_05",
    "market.sheet": "2024.10",
    "market.calendar": "NO",
    "market.series": "0x10",
    "csa.sheet": "+1",
}


def settings_of(*overrides):
    return validate(Composer("conf").compose(overrides)).points


@pytest.mark.parametrize("way", ["file", "override", "dict", "helper"])
def test_text_stays_as_it_was_typed(folder, way):
    for key, text in TYPED.items():
        *sections, name = key.split(".")
        (folder / "conf/desk/own.yaml").write_text(f"# @package {'.'.join(sections)}\n{name}: {text}")
        overrides = {
            "file": ["+desk=own"],
            "override": [f"{key}={text}"],
            "dict": [f"{'.'.join(sections)}={{{name}:{text}}}"],
            "helper": [f"+mine={text}", f"{key}=${{mine}}"],
        }
        assert OmegaConf.select(OmegaConf.create(settings_of(*overrides[way])[0].model_dump()), key) == text


def test_numbers_and_truth_values_are_read_as_they_are_meant(folder):
    text = "csa: {mpor_days: 010, threshold: .inf, mta: 1_000, segregated: no}\nsimulation: {paths: 1e3, chunk: 0x100}"
    options = "output: {storage_options: {anon: no, secret: 0123, config_kwargs: {read_timeout: 1.50}}}"
    (folder / "conf/desk/own.yaml").write_text(f"# @package _global_\n{text}\n{options}")
    one, other = settings_of("+desk=own", "market.sheet=2024.10,2024.1", "+portfolio.defaults.id=1.10")
    assert one.csa == validated(Settings, {"csa": {"threshold": "inf", "mta": 1000, "segregated": False}}).csa
    assert (one.simulation.paths, one.simulation.chunk) == (1000, 256)
    assert one.output.storage_options == {"anon": False, "secret": "0123", "config_kwargs": {"read_timeout": 1.5}}
    assert (one.market.sheet, other.market.sheet, one.portfolio.defaults) == ("2024.10", "2024.1", {"id": "1.10"})
    shown = yaml.safe_load(command("-cd", "conf", "+desk=own", "output.path=2024_01_05", "-c", "job").stdout)
    assert (shown["csa"]["mpor_days"], shown["output"]["path"]) == (10, "2024_01_05")


@pytest.mark.parametrize("name", ["[old] curve.csv", "{a}.csv", "a,b (1).csv", "range(1).csv", "it's.csv"])
def test_the_quotes_that_a_file_name_is_advised_to_have_work(folder, name):
    with pytest.raises(gridlmm.InputError, match="quote it: ") as raised:
        settings_of(f"market.curve={name}")
    (advised,) = shlex.split(str(raised.value).partition("quote it: ")[2])
    assert settings_of(advised)[0].market.curve == name
    assert settings_of("market.curve=curve(1).csv")[0].market.curve == "curve(1).csv"


def test_the_run_folder_has_the_store_the_config_and_the_log(folder, client, caplog):
    caplog.set_level(logging.INFO, "gridlmm")
    store = gridlmm.run([*SMALL, "hydra.run.dir=runs/${seed}_${now:%Y}", "seed=7", "csa.mta=${seed}"], client=client)
    assert store.parent == folder / f"runs/7_{datetime.date.today().year}"
    saved = {path.stem: yaml.safe_load(path.read_text()) for path in store.parent.glob(".hydra/*.yaml")}
    assert saved["config"] == yaml.safe_load(gridlmm.open_study(store).config)
    assert saved["overrides"] == [*SMALL, "seed=7", "csa.mta=${seed}"]
    assert saved["hydra"]["hydra"]["runtime"]["output_dir"] == str(store.parent)
    assert "[INFO] - points: 1" in (store.parent / "gridlmm.log").read_text()


def test_a_sweep_by_hydra_mode_goes_to_the_sweep_folder(folder):
    command(
        "hydra.mode=MULTIRUN", "seed=1,2", "hydra.sweep.dir=s", "output.path=${hydra:runtime.output_dir}/a.zarr", *SMALL
    )
    assert {path.name for path in (folder / "s").iterdir()} == {".hydra", "a.zarr", "gridlmm.log", "multirun.yaml"}
    assert yaml.safe_load((folder / "s/multirun.yaml").read_text())["seed"] == [1, 2]
    assert {path.name for path in folder.iterdir()} == {"conf", "s"}


def test_chdir_moves_relative_paths_into_the_run_folder(folder, client, write):
    write("curve.csv", "maturity,simple\n3Y,0.02")
    overrides = [*SMALL, "hydra.run.dir=run", "hydra.job.chdir=true", "output.path=a.zarr"]
    with pytest.raises(gridlmm.InputError, match=f"Paths count from {folder}/run"):
        gridlmm.run([*overrides, "market.curve=curve.csv"], client=client)
    assert not (folder / "run").exists()
    store = gridlmm.run([*overrides, "market.curve=${hydra:runtime.cwd}/curve.csv"], client=client)
    assert (store, os.getcwd()) == (folder / "run/a.zarr", str(folder))


def test_the_config_and_the_log_can_be_turned_off(folder):
    command(
        "task=cashflows",
        "hydra.run.dir=.",
        "hydra.output_subdir=null",
        "hydra/job_logging=disabled",
        "output.path=f.csv",
    )
    assert {path.name for path in folder.iterdir()} == {"conf", "f.csv"}


@pytest.mark.parametrize(
    "override",
    [
        "hydra/launcher=joblib",
        "hydra/sweeper=optuna",
        "+hydra.launcher.n_jobs=2",
        "hydra.launcher._target_=mine.Launcher",
        "hydra.sweeper.max_batch_size=2",
        "hydra.sweep.subdir=${seed}",
        "+hydra.callbacks.mine._target_=mine.Callback",
        "+hydra.job.env_set.A=1",
        "hydra.verbose=true",
        "hydra.runtime.output_dir=here",
        "+hydra.job.chdri=true",
        "hydra.job_logging.root.level=ERROR",
        "hydra/hydra_logging=hydra_debug",
    ],
)
def test_what_is_not_honoured_is_refused(folder, override):
    with pytest.raises(gridlmm.InputError, match="does not honour hydra"):
        gridlmm.run([override, "dry_run=true"])
