from quatreg_richardson import Richardson

from quatreg.testing import parametrize_with_checks


@parametrize_with_checks([Richardson()])
def test_conforms(plugin, check):
    check(plugin)
