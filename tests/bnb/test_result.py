import quadbnb as qb


def test_a_notebook_shows_a_small_table_in_which_text_stays_text():
    fields = {"objective": 12.5, "bound": 10.0, "gap": 0.2, "notes": ("row <b>",)}
    table = qb.Result(problem="minlp", status=qb.Status.NODE_LIMIT, **fields)._repr_html_()
    assert "<th>objective</th><td>12.5</td>" in table and "20.0000%" in table
    assert "row &lt;b&gt;" in table and "root bound" not in table
