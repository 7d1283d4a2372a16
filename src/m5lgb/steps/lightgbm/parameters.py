"""LightGBM's own parameters, and the mistakes in them that it would silently ignore."""

import re
from collections.abc import Mapping
from typing import Any

from m5lgb.errors import InputError, unknown
from m5lgb.execution.cores import load_lightgbm
from m5lgb.steps.lightgbm.design import Design

Value = bool | int | float | str | list[int | float | str | list[int]]
# Parameters that shape the rows' bins, which are made once for all of a pool's models.
BINNING = {"linear_tree", "use_missing", "zero_as_missing", "enable_bundle", "is_enable_sparse"}
BINNING |= {"max_bin", "min_data_in_bin", "bin_construct_sample_cnt", "data_random_seed"}
BINNING |= {"feature_pre_filter", "forcedbins_filename", "max_bin_by_feature"}
UNCONSTRAINED = ("quantile", "l1")  # the objectives that allow no monotone constraints

_OWN_SETTING = {"objective": "objective", "num_iterations": "rounds", "seed": "seed"}
_OWN_SETTING |= {"early_stopping_round": "early_stopping", "num_threads": "engine.workers"}
# Main names that need no checking, so that a command which runs no trees need not load LightGBM.
_USUAL = {"learning_rate", "num_leaves", "min_data_in_leaf", "feature_fraction", "lambda_l2"}
_USUAL |= {"max_bin", "bin_construct_sample_cnt", "tweedie_variance_power", "alpha"}
_BY_FEATURE = re.compile(
    "monotone_constraints|max_bin_by_feature|feature_contri|cegb_.*_feature_.*"
)
# These are for LightGBM's own program and files, for its `predict`, or for classes and ranks.
_NO_EFFECT = re.compile(
    "config|task|data|valid|header|two_round|save_binary|snapshot_freq|categorical_feature"
    "|.*_column|.*_model.*|.*parser.*|output_result|refit_.*|pred.*|.*_predict"
    "|is_unbalance|sigmoid|fair_c|label_gain|lambdarank.*|(pos|neg|scale_pos)_.*"
)
_ROOTS = {"squared", "l1", "huber", "quantile"}  # the losses that heed reg_sqrt
# Parameters that act only while another has a certain value.
_NEEDS: dict[str, tuple[str, Value]] = {
    **dict.fromkeys(["drop_rate", "max_drop", "skip_drop", "uniform_drop"], ("boosting", "dart")),
    **dict.fromkeys(["top_rate", "other_rate"], ("data_sample_strategy", "goss")),
    "linear_lambda": ("linear_tree", True),
}


def main_names(params: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters under their main names, and refuse a misspelt one."""
    if params.keys() <= _USUAL:
        return dict(params)
    aliases = load_lightgbm().basic._ConfigAliases._get_all_param_aliases()
    main = {alias: name for name, group in aliases.items() for alias in group}
    for name in params:
        if name not in main:
            raise unknown("LightGBM parameter", name, main)
        if main[name] in _OWN_SETTING:
            raise InputError(f"Set {name} with the setting `{_OWN_SETTING[main[name]]}` instead.")
    return {main[name]: value for name, value in params.items()}


def require_effect(params: Mapping[str, Any], objective: str, design: Design) -> None:
    """Refuse a parameter that would not act on these trees as it was meant to."""
    settled = dict(params)
    if params.get("boosting") == "goss":  # LightGBM's other way to ask for it
        settled["data_sample_strategy"] = "goss"
    for name, value in params.items():
        of_another_loss = {"alpha": objective == "quantile", "reg_sqrt": objective not in _ROOTS}
        if _NO_EFFECT.fullmatch(name) or (value and of_another_loss.get(name)):
            raise InputError(f"LightGBM's {name} has no effect on this model. Remove it.")
        if name in _NEEDS and settled.get(_NEEDS[name][0]) != _NEEDS[name][1]:
            raise InputError("LightGBM's {} needs params.{}={}.".format(name, *_NEEDS[name]))
        if _BY_FEATURE.fullmatch(name):
            _require_one_for_each_feature(name, value, design)


def monotone_constraints(
    signs: Mapping[str, int],
    families: Mapping[str, list[str]],
    design: Design,
    defaults: Mapping[str, int],
) -> list[int]:
    """Return a sign for each column, from `defaults`, signs by family, and last signs by column."""
    categories = {design.names[i] for i in design.positions("category")}
    by_column = dict(defaults)
    for name in filter(families.__contains__, signs):
        by_column |= dict.fromkeys(set(families[name]) - categories, signs[name])
    columns = {column for family in families.values() for column in family}
    for name, sign in signs.items():
        if name not in columns and name not in families:
            raise unknown("feature in monotone", name, {*families, *columns})
        if sign and (named := set(families.get(name, [name]))) and named <= categories:
            raise InputError(f"{name} is a category, which has no order. Remove it from monotone.")
        by_column[name] = sign if name not in families else by_column.get(name, 0)
    return [by_column.get(name, 0) for name in design.names]


def _require_one_for_each_feature(name: str, value: Value, design: Design) -> None:
    values = value if isinstance(value, list) else str(value).split(",")
    if len(values) != len(design.names):
        raise InputError(
            f"LightGBM's {name} has {len(values)} values. Give one for each of the "
            f"{len(design.names)} features, in this order: {', '.join(design.names)}."
        )
    for place in design.positions("category") if name == "monotone_constraints" else ():
        if str(values[place]).strip() != "0":
            raise InputError(f"{design.names[place]} is a category, so give it 0 in {name}.")
