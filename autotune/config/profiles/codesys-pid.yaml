# From the help for the PID block of the CODESYS Util library. Not tried on hardware.
format: 1
title: CODESYS PID
required:
  controller.form: probably ideal; confirm it for your version of the library
  controller.derivative_filter: none, or the filter that your version of the library applies
  controller.derivative_on: pv or error, as your version of the library does it
  controller.signed_gain: true if a negative KP reverses this loop, false if the program does; the block has no flag
opcua:
  pv: '{base}.ACTUAL'
  setpoint: '{base}.SET_POINT'
  output: '{base}.Y'
  manual_output: '{base}.Y_MANUAL'
  mode: '{base}.MANUAL'
  p: '{base}.KP'
  i: '{base}.TN'
  d: '{base}.TV'
loop:
  controller:
    proportional: gain
    basis: units
    integral: s
    integral_off: unsupported  # TN = 0 is reported to halt the block
    derivative: s
  mode: {auto: 0, manual: 1}
