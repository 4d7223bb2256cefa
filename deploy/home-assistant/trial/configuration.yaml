# A home with two inverters, a battery, a meter, a light sensor and a weather service. The trial adds its place.
recorder:
history:
energy:
input_number:
  east: {min: 0, max: 10, step: 0.1}
template:
  - sensor:
      - {name: East roof, device_class: power, unit_of_measurement: kW, state: "{{ states('input_number.east') }}"}
      - {name: West roof, device_class: power, unit_of_measurement: W, state: "1200"}
      - {name: Feed in, device_class: power, unit_of_measurement: kW, state: "0.7"}
      - {name: Battery, device_class: battery, unit_of_measurement: "%", state: "55"}
      - {name: Garden light, device_class: illuminance, unit_of_measurement: lx, state: "88200"}
      - {name: Dimmer, unit_of_measurement: "%", state: "3"}
      - {name: Solar yield, unique_id: yield, device_class: energy, state_class: total_increasing, unit_of_measurement: kWh, state: "0"}
    weather:
      - name: Village
        condition: sunny
        temperature: "20"
        humidity: "50"
        forecast_hourly: >
          {% set hour = utcnow().replace(minute=0, second=0, microsecond=0) %}
          [{% for ahead in range(60) %}
          {"datetime": "{{ (hour + timedelta(hours=ahead)).isoformat() }}", "cloud_coverage": {{ ahead }}},
          {% endfor %}]
      - {name: Porch, condition: sunny, temperature: "20", humidity: "50"}
