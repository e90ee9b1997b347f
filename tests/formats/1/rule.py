def last_index(state):
    return 0.1 * state.data.index["acoustic"][-1]
