import pytest
from hypothesis import settings

from blockage.methods.sampling.settings import Execution
from blockage.study.config.loading import load_config
from blockage.study.outputs.collecting import collect
from blockage.study.plan.points import points_of
from blockage.study.steps import collect_garbage_seldom
from blockage.study.store.points import Store

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")
collect_garbage_seldom()


@pytest.fixture
def dataset_of(tmp_path):
    """The dataset of a one-study config, without Snakemake."""

    def make(keys, top=""):
        (tmp_path / "config.yaml").write_text(
            f"{top}\nstudies: {{study: {{{keys}}}}}", encoding="utf-8"
        )
        (study,), store = load_config(tmp_path / "config.yaml").studies, Store(tmp_path / "store")
        for point in points_of(study):
            point.compute(store, Execution())
        store.shows_failures = True
        return collect(study, store)

    return make
