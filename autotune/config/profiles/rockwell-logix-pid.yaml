# From Rockwell's manuals for the Logix PID instruction. Not tried on hardware.
format: 1
title: Rockwell Logix PID
required:
  controller.form: parallel if the block uses independent gains (.PE is 0), ideal if dependent (.PE is 1)
  controller.basis: span, with pv_span from .MINS and .MAXS, if the block scales its error to that range; else units
  controller.derivative_filter: none, or the smoothing that .NDF selects; the manuals disagree on that bit's polarity
  controller.derivative_on: pv or error, as the block is configured
opcua:
  pv: '{base}.PV'
  setpoint: '{base}.SP'
  output: '{base}.OUT'
  manual_output: '{base}.SO'
  mode: '{base}.SWM'
  p: '{base}.KP'
  i: '{base}.KI'
  d: '{base}.KD'
  extra:
    hand_station: '{base}.MO'
    dependent: '{base}.PE'
    control_action: '{base}.CA'
loop:
  controller: {proportional: gain, signed_gain: false}
  mode: {auto: 0, manual: 1}
  preconditions:
    hand_station: 0  # it overrides software manual
cases:
  - when: {controller.form: parallel}
    loop:
      controller: {integral: per_s, integral_off: 0, derivative: s}
      preconditions: {dependent: 0}
  - when: {controller.form: ideal}
    loop:
      controller: {integral: min, derivative: min}
      preconditions: {dependent: 1}
  - when: {output_raises_pv: true}
    loop: {preconditions: {control_action: 0}}
  - when: {output_raises_pv: false}
    loop: {preconditions: {control_action: 1}}
