import mse


def test_running_out_of_memory_ends_with_one_plain_line(cli, monkeypatch):
    def exhaust_memory(*_):
        raise MemoryError

    monkeypatch.setattr(mse, "catalogue", exhaust_memory)
    ended = cli("list")
    assert (ended.status, ended.out) == (1, "")
    assert ended.err == "Error: out of memory. Allow more memory, or use a smaller study.\n"
