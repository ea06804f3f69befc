"""The four services out of step: books skip versions, and results are made and delivered late."""

from orderloom.aggregate_scheduling import handlers as planning
from orderloom.machine_scheduling import handlers as scheduling
from orderloom.supply_portfolio import handlers as sourcing
from tests.pipeline import Services


class LaggingServices(Services):
    """Each topic keeps its order. After each batch of events, some services get a turn, in any order."""

    def __init__(self, setup, chance, **settings):
        self._chance, self._plans_in_force = chance, {}
        self._waiting = {name: [] for name in ("plan", "supplies", "schedule")}
        self._results = {name: [] for name in self._waiting}
        self.num_late_results = 0
        super().__init__(setup, **settings)

    def deliver(self, *messages, **times):
        outcome = self._accept(*messages, **times)
        for _ in range(self._chance.choice([0, 0, 1, 3])):
            turn, name = self._chance.choice([self._compute, self._hand_back]), self._any_service()
            turn(name, self._chance.randint(1, 3))
        return outcome

    def settle(self):
        """Until all three have answered the latest book. What they propose may still be on its way."""
        for _ in range(200):
            if {self.plan.book.version, self.supplies.book_version, self.schedule.book_version} == {
                self.book.version
            }:
                return
            turn = self._chance.choice([self._compute, self._compute, self._hand_back])
            turn(self._any_service(), None)
        raise AssertionError("The services go on answering each other.")

    def _any_service(self):
        return self._chance.choice(list(self._waiting))

    def _accept(self, *messages, **times):
        version = self.book.version
        outcome = super().deliver(*messages, **times)
        if self.book.version > version:
            self._waiting["plan"].append(self.book)
            self._plans_in_force[self.book.version] = self.book.factory_plan
        return outcome

    def _compute(self, name, count):
        service = {"plan": planning, "supplies": sourcing, "schedule": scheduling}[name]
        if not (messages := _take(self._waiting[name], count)):
            return
        result = self._call(service, getattr(self, name), messages[-1:]).state
        setattr(self, name, result)
        self._results[name].append(result)
        if name == "plan":
            self._waiting["supplies"].append(result)
            self._waiting["schedule"].append(result)
            in_force = self._plans_in_force[result.book.version]
            assert all(each in in_force.work_orders for each in result.work_orders_to_release)
        elif name == "schedule":
            in_force = self._plans_in_force[result.book_version]
            assert all(
                row in in_force.operations for each in result.dispatch_lists for row in each.operations
            )

    def _hand_back(self, name, count):
        if results := _take(self._results[name], count):
            version = results[-1].book.version if name == "plan" else results[-1].book_version
            self.num_late_results += version < self.book.version
            assert not self._accept(*results).journal, "A result has changed a promise."


def _take(queue, count):
    taken = queue[:count]
    del queue[:count]
    return taken
