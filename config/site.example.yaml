# yaml-language-server: $schema=site.schema.json
# An MPT 1327 site. Check it with `mpt-tsc check FILE`, and run it with `mpt-tsc run --config FILE`.
# SIGHUP reloads subscribers, rights and timers. docs/settings.md lists every setting.
# A line such as `#calls:`, with no space after the #, is a setting that you can turn on.

site:
  name: hilltop
  # What the radios are programmed with. `mpt-tsc programming` prints it in every form, and all else that they need.
  system_code: 0x3201
  # `listed` serves only the units below; `open` serves any radio.
  access: listed
  # Registrations and call records are kept here. Relative paths start at this file's folder.
  state_dir: state

# A `backend` is a `soundcard`, an `sdr` or a `serial` modem adapter from `mpt-tsc devices`, `simulated` radios,
# or a `pipe` of raw audio on standard input and output.
interfaces:
  rack:
    backend: pipe
    latency_ms: 20
    sample_rate: 48000

# `number` is the CHAN value on the air; `mpt-tsc number channel` gives its frequencies.
# One channel has the role `control`. On a stereo card, port 0 is left and port 1 is right.
# To key a transmitter, add for example: ptt: {type: serial, device: /dev/ttyUSB0, line: rts}
channels:
  - {number: 101, role: control, interface: rack, port: 0}
  - {number: 102, role: traffic, interface: rack, port: 1}

# An address is prefix/ident, or an MPT 1343 number such as 243/2001/322.
fleets:
  operations:
    units: 20/1001-1050
    # Rights given here are inherited by the fleet's units. Telephone calls are barred until patterns allow them.
    #time_limit_s: 120
    #pabx: ["2XX"]
    #pstn: ["112", "0Z."]
    #schedule:
      #- {days: mon-fri, from: "19:00", to: "07:00", pstn: ["112"]}

# A unit needs an entry only if it is in no fleet's range, or has a name or rights of its own.
units:
  - {address: 20/1001, name: Dispatcher, allow: [system_wide]}
  #- {address: 20/1013, name: Lost radio, barred: true}

groups:
  - {address: 20/6000, name: All operations, fleet: operations}

# Long lists are easier to keep in a spreadsheet: see docs/subscribers.md.
#subscriber_files: [subscribers.csv]

# The timers, in seconds, at their defaults.
#calls:
  #inactivity_s: 15
  #time_limit_s: 180
  #queue_timeout_s: 180

# The dashboard, which `mpt-tsc status` and `send` also need. No port is opened unless a section asks for it.
#web:
  #host: 127.0.0.1
  #port: 8327

# Events and commands over MQTT. Keep the password out of this file, with {file: PATH} or {env: NAME}.
#mqtt:
  #host: 127.0.0.1
  #username: site
  #password: {file: mqtt-password}
  #commands: false
