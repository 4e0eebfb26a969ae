"""No module imports itself by way of others, not even inside a function."""

from graphlib import TopologicalSorter

import grimp


def test_there_is_no_import_cycle():
    graph = grimp.build_graph("darkfigure", exclude_type_checking_imports=True, cache_dir=None)
    imports = {
        each: graph.find_modules_directly_imported_by(each) - {each} for each in graph.modules
    }
    assert imports["darkfigure.cli"]
    # Its error names the modules of a cycle.
    TopologicalSorter(imports).prepare()
