# From Rockwell's manuals for the PIDE instruction, under operator control. Not tried on hardware.
format: 1
title: Rockwell PIDE
required:
  tags.p: the proportional gain's tag, probably PGain
  tags.i: the integral gain's tag, probably IGain
  tags.d: the derivative gain's tag, probably DGain
  tags.mode_status: a word into which the PLC program packs the block's mode bits (cascade, auto, manual, override, hand)
  mode.auto: what mode_status reads in auto; add mode.cascade if the loop has that mode
  mode.manual: what mode_status reads in manual
  controller.form: parallel if the block uses independent gains, ideal if dependent
  controller.pv_span: the PV range set in the block, as [low, high]
  controller.derivative_filter: none, or the smoothing that the block is set to
opcua:
  pv: '{base}.PV'
  setpoint: '{base}.SP'
  output: '{base}.CV'
  manual_output: '{base}.CVOper'
  extra:
    auto_request: '{base}.OperAutoReq'
    manual_request: '{base}.OperManualReq'
    cascade_request: '{base}.OperCasRatReq'
    program_control: '{base}.ProgOper'
loop:
  controller: {proportional: gain, basis: span, signed_gain: false, derivative: min, derivative_on: pv}
  mode:
    commands:
      auto: [{tag: auto_request, value: 1, pulse: true}]
      manual: [{tag: manual_request, value: 1, pulse: true}]
      cascade: [{tag: cascade_request, value: 1, pulse: true}]
  preconditions:
    program_control: 0  # under program control, the block ignores an operator's requests
cases:
  - when: {controller.form: parallel}
    loop: {controller: {integral: per_min, integral_off: 0}}
  - when: {controller.form: ideal}
    loop: {controller: {integral: min}}
