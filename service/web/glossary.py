"""A method's details in words that need no manual."""

_UNITS = {
    "km": "km", "km2": "km²", "m": "m", "s": "s", "s2": "s²", "deg": "°", "hz": "Hz", "nm": "N m",
    "mpa": "MPa", "percent": "%", "km_s": "km/s", "km_per_s": "km/s",
}  # fmt: skip

_ABOUT = {
    "source_type": ("Kind of source", "deviatoric means that it does not change volume"),
    "log_p_over_s": (
        "P against S waves, log10",
        "earthquakes give about \N{MINUS SIGN}0.6; explosions give about 0 or more",
    ),
    "waveform_p_value": (
        "Chance of these waveforms without a change of volume",
        "near 1 for an ordinary earthquake",
    ),
    "isotropic_p_value": (
        "Chance of all the evidence without a change of volume",
        "a few in a thousand or less point to an explosion or a collapse",
    ),
    "isotropic_share_if_free": (
        "Change of volume, if it were allowed",
        "+1 is an explosion, \N{MINUS SIGN}1 an implosion",
    ),
    "isotropic_share_90_low": ("Least change of volume that fits", ""),
    "isotropic_share_90_high": ("Greatest change of volume that fits", ""),
    "epsilon": ("Departure from a double couple", "0 for slip on a plane, ±0.5 at most"),
    "whole_space_mw": ("Mw in a uniform medium", ""),
    "layered_mw": ("Mw in the layered model", ""),
    "layered_variance_reduction": ("Fit in the layered model, %", ""),
    "separate_variance_reduction": ("Fit with six separate histories, %", ""),
    "waveform_mw": ("Mw from the waveforms", ""),
    "spectral_mw": ("Mw from the S waves' spectra", ""),
    "spectral_mw_sigma": ("Standard error of that Mw", ""),
    "amplitude_residual": ("Misfit of the amplitudes", "0 is perfect"),
    "phase_residual": ("Misfit of the phases", "0 is perfect"),
    "polarity_residual": ("Misfit of the first motions", "0 is perfect"),
    "joint_residual": ("All of these misfits together", ""),
    "chosen_equivalent_percent": ("Chance that it is not one of its mirror images", ""),
    "structure": ("Place between the two Earth models", ""),
}


def explained(key: str) -> tuple[str, str, str]:
    """Its name, its unit, and a hint at how to read it.

    >>> explained("moho_depth_factor")
    ('Moho depth, times the usual', '', '')
    """
    ending = max((unit for unit in _UNITS if key.endswith(f"_{unit}")), key=len, default="")
    ending = "" if key.endswith("_over_s") else ending  # the S wave, not seconds
    words = key.removesuffix(f"_{ending}").replace("_factor", ", times the usual").replace("_", " ")
    name, hint = _ABOUT.get(key, (words[:1].upper() + words[1:], ""))
    return name, _UNITS.get(ending, ""), hint
