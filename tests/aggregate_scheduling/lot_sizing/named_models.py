from itertools import permutations

from orderloom.aggregate_scheduling.lot_sizing.definition import KIND
from orderloom.aggregate_scheduling.lot_sizing.example import moulding_shop, pigment_line
from orderloom.files.messages import to_message
from orderloom.v1.lot_sizing_pb2 import LotSizingProblem
from tests.support import NamedModel

QUICK = {"work_limit": 0.03}


def line(product=None, machine=None, **options):
    def build():
        rules = {
            "time_per_unit": {"line": 1},
            "holding_cost": 1,
            "backlog_cost": 5,
            "setup_time": 1,
            "setup_cost": 9,
        }
        demands = {"can": [4, 0, 6], "lid": [0, 5, 3]}
        document = {
            "num_periods": 3,
            "machines": [{"id": "line", "capacity": [10], "opening_product": "can"} | (machine or {})],
            "products": [
                {"id": name, "demand": demand} | rules | (product or {}) for name, demand in demands.items()
            ],
        }
        return KIND.wrap(to_message(document | options, LotSizingProblem()))

    return build


def shop(labour, *, by_pair=False, num_tools=None, num_types=1, **options):
    def build():
        problem = to_message(
            options, moulding_shop(3, 2, 0, num_periods=2, num_tools=num_tools, num_types=num_types)
        )
        if labour == "workforce":
            problem.labour.MergeFrom(
                problem.Labour(num_operators=5, max_overtime_blocks=1, pays_idle_crew=True)
            )
        elif not labour:
            problem.ClearField("labour")
            for machine in problem.machines:
                machine.capacity.append(75_600)
        for idx, (before, after) in enumerate(permutations(problem.products, 2) if by_pair else ()):
            problem.changeovers.add(from_product=before.id, to_product=after.id, setup_time=600 * (idx + 1))
        return KIND.wrap(problem)

    return build


def with_labour(name, section, options, **settings):
    return [
        (name, section, options, shop("", **settings)),
        (f"{name} with shifts", f"{section}.1", f"as {name}, with `labour`", shop("shifts", **settings)),
        (
            f"{name} with a workforce",
            f"{section}.2",
            f"as {name}, with `labour.num_operators`, `max_overtime_blocks` and `pays_idle_crew`",
            shop("workforce", **settings),
        ),
    ]


ROWS = [
    (
        "Line lot sizing",
        "BPSA slides",
        "`max_changeovers_per_period: 1`, `min_total_quantity`, a weight on `changeovers`",
        line(
            {"min_total_quantity": 9, "final_backlog_cost": 10},
            {"speed": [1, 0.8, 1.2]},
            max_changeovers_per_period=1,
            objective=[
                {"interim_backlog_cost": 1, "final_backlog_cost": 1, "setup_cost": 1, "changeovers": 1}
            ],
        ),
    ),
    (
        "Line lot sizing, full model",
        "BPSA slides",
        "`max_changeovers_per_period: 1`, `must_set_up`",
        line({"must_set_up": True}, max_changeovers_per_period=1),
    ),
    (
        "GLSP",
        "Şafak 3.1",
        "`max_lots_per_product` above 1, `min_quantity`, `standby_cost`",
        line({"min_quantity": 2}, {"standby_cost": 0.1}, max_lots_per_product=2),
    ),
    (
        "GLSP, setup kept when idle",
        "Şafak 3.1",
        "as GLSP, without `standby_cost`",
        line(max_lots_per_product=2),
    ),
    (
        "GLSP, setup lost when idle",
        "Şafak 3.1",
        "as GLSP, `idle_loses_setup: true` (after a whole idle period)",
        line(max_lots_per_product=2, idle_loses_setup=True),
    ),
    ("CLSD", "Şafak 3.1", "the defaults", line()),
    ("PLSP", "Şafak 3.1", "`max_changeovers_per_period: 1`", line(max_changeovers_per_period=1)),
    ("CSLP", "Şafak 3.1", "`max_lots_per_period: 1`", line(max_lots_per_period=1)),
    ("DLSP", "Şafak 3.1", "`lot_rule: full_period`", lambda: KIND.wrap(pigment_line(3, 6, 0))),
    *with_labour("CLSD-a", "Şafak 5.1", "`carry_over: first_free`, `changeovers`, `tools`", by_pair=True),
    (
        "CLSD-a with minor setups",
        "Şafak 5.1.3",
        "products that share a tool with a `minor_setup_time`",
        shop("shifts", num_tools=2),
    ),
    *with_labour(
        "CLSD-b", "Şafak 5.2", "as CLSD-a, `max_lots_per_period`", by_pair=True, max_lots_per_period=2
    ),
    *with_labour(
        "CLSI-a", "Şafak 5.3", "a `setup_time` per product, `max_lots_per_period`", max_lots_per_period=2
    ),
    *with_labour(
        "CLSI-b", "Şafak 5.4", "`carry_over: none`, a `setup_time` per product or machine", carry_over="none"
    ),
    (
        "Machine-type allocation",
        "Şafak 7.1",
        "machines with a `type`, `approach: by_machine_type`: its first step",
        shop("workforce", num_types=2, approach="by_machine_type"),
    ),
    (
        "Hierarchical heuristic",
        "Şafak 7.3",
        "as CLSD-a with minor setups, `approach: by_machine_type`",
        shop("shifts", num_tools=2, num_types=2, approach="by_machine_type"),
    ),
]
MODELS = [NamedModel(*row, QUICK) for row in ROWS]
