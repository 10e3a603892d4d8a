# From Siemens' manuals for PID_Compact V2 and later. Not tried on hardware.
# V1 has other tag names and no ModeActivate.
format: 1
title: Siemens PID_Compact
notes:
  - >-
    Siemens documents PID_Compact's gains as changeable only in Inactive mode, which outputs 0. The tuner never selects
    it: it writes them in manual and reads them back.
  - A complete download replaces PID_Compact's gains, so copy new ones into the TIA Portal project.
opcua:
  pv: '{base}."ScaledInput"'
  setpoint: '{base}."Setpoint"'
  output: '{base}."Output"'
  manual_output: '{base}."ManualValue"'
  mode: '{base}."Mode"'
  mode_status: '{base}."State"'
  p: '{base}."Retain"."CtrlParams"."Gain"'
  i: '{base}."Retain"."CtrlParams"."Ti"'
  d: '{base}."Retain"."CtrlParams"."Td"'
  extra:
    mode_activate: '{base}."ModeActivate"'
    manual_enable: '{base}."ManualEnable"'
    invert_control: '{base}."Config"."InvertControl"'
loop:
  controller:
    form: ideal
    proportional: gain
    basis: units
    signed_gain: false
    integral: s
    integral_off: 0
    derivative: s
    derivative_filter: {ratio: 0.2}  # the default of TdFiltRatio
  mode:
    auto: 3
    manual: 4
    other: {inactive: 0, pretuning: 1, fine tuning: 2, substitute output: 5}
    commands:
      auto: [{tag: mode, value: 3}, {tag: mode_activate, value: 1, pulse: true}]
      manual: [{tag: mode, value: 4}, {tag: mode_activate, value: 1, pulse: true}]
  preconditions:
    manual_enable: 0  # while it is set, the block ignores ModeActivate
cases:
  - when: {output_raises_pv: true}
    loop: {preconditions: {invert_control: 0}}
  - when: {output_raises_pv: false}
    loop: {preconditions: {invert_control: 1}}
