"""The rules of twins.R."""


def from_index(state):
    recent = state.data.index["index"][-3:].mean()
    first = state.memory.setdefault("first", recent)
    return state.last_tac * (recent / first) ** 0.1


def from_status(state):
    return 0.1 * state.biomass * min(state.ssb / state.ssb_msy, 1)


def at_an_f(state):
    return state.catch_at(state.f_msy * min(state.ssb / state.ssb_msy, 1))
