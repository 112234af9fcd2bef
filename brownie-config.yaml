project_structure:
  interfaces: build/interfaces
  reports: build/reports
  tests: tests/contracts

compiler:
  evm_version: cancun
  solc:
    version: 0.8.39
    optimizer:
      enabled: true
      runs: 200
    remappings:
      - "@openzeppelin/=node_modules/@openzeppelin/"

networks:
  default: anvil
  anvil:
    cmd_settings:
      host: 127.0.0.1
      base_fee: 0
      gas_price: 0
      steps_tracing: true
