import numpy as np
import pytest

from freshair import BadInput, Scheduler


def first(situation):
    return [1, 0]


def test_the_shield_gives_the_closed_form():
    # The second sensor needs (A + 1 - D + margin) / (A C) of the slot, and the first gets the rest.
    step = Scheduler([9, 4], policy=first, ages=[1, 4]).step([0.9, 0.8], margin=0.5)
    share = 1.5 / (4 * 0.8)
    assert (step.status, list(step.proposal)) == ("safe", [1, 0])
    np.testing.assert_allclose(step.action, [1 - share, share])
    np.testing.assert_allclose(step.ages, [2 - 0.9 * (1 - share), 3.5])
    assert step.loss == pytest.approx(step.ages.sum())


@pytest.mark.parametrize("policy", [None, "round-robin", first])
def test_no_deadline_is_missed_under_any_of_a_list_of_matrices(policy):
    generator = np.random.default_rng(1)
    scheduler = Scheduler(np.array([5, 8]), [1, 8], policy=policy)
    for _ in range(200):
        matrices = generator.uniform(0.6, 1, (3, 2, 2)) * [[1, 0.2], [0, 1]]
        step = scheduler.step(matrices, realised=matrices[generator.integers(3)])
        assert step.status == "safe" and (scheduler.ages <= np.array([5, 8]) + 1e-9).all()
    assert scheduler.queue.max() < 1e-6


def test_epsilon_covers_an_error_of_execution_and_nothing_else_does():
    def peak(**margin):
        scheduler = Scheduler([9, 4], policy=first)
        steps = (
            scheduler.step([1, 1], execute=lambda x: x - [0, 0.05], **margin) for _ in range(30)
        )
        return max(step.ages[1] for step in steps)

    assert peak(epsilon=0.05) <= 4 + 1e-9 < peak()


@pytest.mark.parametrize("scores", [[1e3, 2e3], [-5e3, -2e3], [-np.inf, -1e30], [1e200, np.inf]])
def test_large_scores_keep_their_order(scores):
    assert list(Scheduler([4, 4], policy=lambda _: scores).step([1, 1]).proposal) == [0, 1]


def test_a_field_of_packed_records_is_read_as_its_numbers():
    field = np.array([(True, 0.25), (False, 0.75)], dtype="?,f8")["f1"]
    step = Scheduler([9, 9], policy=lambda _: field).step(field)
    assert list(step.proposal) == [0.25, 0.75] and list(step.ages) == [2 - 0.25**2, 2 - 0.75**2]


def test_a_share_that_is_executed_as_nan_serves_nobody():
    step = Scheduler([9, 9], ages=[3, 5]).step([1, 1], execute=lambda x: x * np.nan)
    assert list(step.ages) == [4, 6]


def test_the_learner_follows_costs():
    scheduler = Scheduler([50, 50], gradient_bound=1.0, shield=False)
    steps = [scheduler.step([1, 1], costs=[1, 0]) for _ in range(50)]
    assert steps[-1].status == "unshielded" and list(steps[-1].action) == [0, 1]


def test_what_a_policy_raises_is_raised_and_the_scheduler_goes_on():
    scheduler = Scheduler([4, 4], policy=lambda situation: [1 / situation.slot, 0])
    with pytest.raises(ZeroDivisionError):
        scheduler.step([1, 1])
    assert list(scheduler.step([1, 1]).proposal) == [1, 0]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Scheduler([]), "deadlines"),
        (lambda: Scheduler([4, 0.5]), "a deadline is 0.5"),
        (lambda: Scheduler([4, 4], [1]), "weights has 1"),
        (lambda: Scheduler([4], policy="best"), "best-safe"),
        (lambda: Scheduler([4, 4]).step([1]), "it needs 2"),
        (lambda: Scheduler([4, 4]).step([1, np.nan]), "NaN"),
        (lambda: Scheduler([4, 4]).step([1, 1], costs=[np.nan, 1]), "costs holds NaN"),
        (lambda: Scheduler([4, 4]).step(np.ones((2, 3))), "square"),
        (lambda: Scheduler([4, 4]).step(np.ones((0, 2, 2))), "matrices"),
        (lambda: Scheduler([4, 4]).step([1, 1], margin=1, epsilon=1), "not both"),
        (lambda: Scheduler([4, 4]).step([1, 1], execute=lambda x: x[:1]), "length 1"),
    ],
)
def test_bad_numbers_are_named(call, words):
    with pytest.raises(BadInput, match=words):
        call()
