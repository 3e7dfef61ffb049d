# The site that bench.py is wired as.
site: {name: hilltop, system_code: 0x3201, access: open}
interfaces:
  rack: {backend: soundcard, usb_port: 1-1, mixer: {capture_db: -3, playback_db: -2}}
channels:
  - number: 101
    role: control
    interface: rack
    port: 0
    ptt: {type: cm108}
  - number: 102
    role: traffic
    interface: rack
    port: 1
    ptt: {type: serial, device: /dev/serial/by-id/usb-FTDI_FT232R_USB_UART-if00-port0}
    cos: {type: serial, device: /dev/serial/by-id/usb-FTDI_FT232R_USB_UART-if00-port0}
  - number: 103
    role: traffic
    interface: rack
    port: 2
    ptt: {type: gpio, device: "/dev/gpio/by-path/platform-vhci_hcd.0-usb-0:2:1.0", line: 0}
    cos: {type: cm108}
calls: {inactivity_s: 600}
web: {}
