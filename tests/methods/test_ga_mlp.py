import itertools

import joblib
import numpy as np
import pytest

from sunahead_agent.model.runtime import Graph
from sunahead_trainer.methods.examples import TrainingData, observe
from sunahead_trainer.methods.graphs import GraphBuilder
from sunahead_trainer.methods.published.ga_mlp.design import ACTIVATIONS, Design, fit_perceptron
from sunahead_trainer.methods.published.ga_mlp.fit import Search
from sunahead_trainer.methods.published.ga_mlp.outliers import index_outliers, outliers
from sunahead_trainer.methods.published.ga_mlp.search import SEARCH_BUDGETS, Fitness, select_inputs, tune
from sunahead_trainer.methods.published.parts.horizon import TrainingSet, hour_horizon
from tests.weather import BARN, history

BUDGET = SEARCH_BUDGETS["quick"]._replace(population=16, selecting_generations=12, tuning_generations=12)


def training_set(seed):
    inputs = np.random.default_rng(seed).uniform(-1, 1, (300, 3))
    return TrainingSet(inputs, 0.6 * inputs[:, 0] - 0.3 * inputs[:, 2], np.ones(300), 0)


def test_dbscan_finds_spikes_and_spares_cloud_enhancement():
    random = np.random.default_rng(0)
    assert np.flatnonzero(outliers(np.r_[random.uniform(5, 25, 2000), 60, -40])).tolist() == [2000, 2001]
    index = np.r_[random.uniform(0.1, 1, 2000), 1.4, 2]
    assert outliers(index)[2000:].all()
    assert np.flatnonzero(index_outliers(index)).tolist() == [2001]


def test_nsga_ii_finds_a_known_pareto_front():
    gains = {1: 4, 4: 2, 6: 1}

    def fitness(designs):
        return np.array(
            [9 - sum(gains.get(column, 0) for column in design.columns) for design in designs], float
        )

    front = [(design.columns, error) for design, error in select_inputs(fitness, 7, BUDGET)]
    assert front == [((7, 8), 9), ((1, 7, 8), 5), ((1, 4, 7, 8), 3), ((1, 4, 6, 7, 8), 2)]


def test_the_network_is_told_each_slots_lead_and_clear_sky():
    table = history(days=8, step=30)[["ghi"]]
    horizon = hour_horizon(TrainingData(table, observe(table, BARN), "ghi"))
    model = Search(horizon, ["ghi"], "quick").best()
    lead, clear = model.perceptron.network.scaling.highest[-2:]
    assert (lead**2, clear) == pytest.approx((0.75, horizon.examples.clear.max()), abs=0.02)


def test_ga_and_pso_find_a_planted_design():
    best = Design((0,), 13, "logistic", "identity")

    def fitness(designs):
        return np.array([abs(d.hidden - 13) / 5 + (d[2] != best[2]) + (d[3] != best[3]) for d in designs])

    assert tune(fitness, (0,), BUDGET) == {"GA": (best, 0), "PSO": (best, 0)}


@pytest.mark.parametrize(("hidden", "output"), [*itertools.product(ACTIVATIONS, repeat=2)])
def test_each_pair_of_activations_learns_and_exports(hidden, output):
    perceptron = fit_perceptron(training_set(0), Design((0, 2), 4, hidden, output), 60)
    unseen = training_set(1)
    assert unseen.error(perceptron.predict(unseen.inputs)) < 1e-3
    graph = GraphBuilder()
    mean = perceptron.add_to(graph, graph.input("rows", 3))
    model = graph.finish(mean, graph.op("Unsqueeze", mean, [2]))
    exported = Graph(model.SerializeToString()).run({"rows": unseen.inputs.astype(np.float32)})["mean"]
    assert exported[:, 0] == pytest.approx(perceptron.predict(unseen.inputs), abs=1e-5)


def test_fitness_prefers_the_true_inputs_and_is_the_same_on_two_cores():
    designs = [Design((0, 2)), Design((0,)), Design((1,))]
    alone = Fitness(training_set(0), training_set(1), BUDGET._replace(repeats=2))(designs)
    assert alone.tolist() == sorted(alone)
    with joblib.parallel_config(backend="loky"):
        assert (
            Fitness(training_set(0), training_set(1), BUDGET._replace(repeats=2))(designs).tolist()
            == alone.tolist()
        )
