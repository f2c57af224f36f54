from bnb.search.budget import Budget


class Clock:
    work = 0


def share_taken(succeeds):
    """Of a run in which a plugin spends 500 whenever it may."""
    clock, budget, spent = Clock(), Budget(0.1), 0
    for _ in range(20_000):
        clock.work += 100
        if budget.is_open() and budget.balance(clock) > 0:
            clock.work, spent = clock.work + 500, spent + 500
            budget.pay(clock)
            budget.judge(succeeds)
    return spent / (clock.work - spent)


def test_the_share_follows_success_and_never_dries_up():
    assert 0.19 < share_taken(True) < 0.21
    assert 0.1 * Budget.LEAST <= share_taken(False) < 0.2 * Budget.LEAST


def test_it_opens_at_its_price_until_it_is_closed():
    clock, budget = Clock(), Budget(0.1)
    budget.balance(clock)
    budget.price, clock.work = 100, 900
    assert not budget.is_open()
    clock.work = 1100
    assert budget.is_open()
    budget.close()
    assert not budget.is_open()
