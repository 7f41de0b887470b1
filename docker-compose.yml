# Seven replicas in a two-level tree, open to anyone who can reach their ports.
#   docker compose up      starts them, and makes their keys the first time
#   docker compose down    stops them; with -v it deletes keys and data too
# With --profile mirror before either, there is also a PostgreSQL that follows the ledger.

x-kauri: &kauri
  build:
    context: .
    args: [GO_IMAGE]
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-replica: &replica
  <<: *kauri
  restart: unless-stopped
  depends_on:
    init:
      condition: service_completed_successfully
  healthcheck:
    test: [CMD, kauri, health]
    interval: 5s
    timeout: 5s
    start_period: 20s

services:
  init:
    <<: *kauri
    command: >
      init --dir /network --replicas 7 --open --if-missing
      --hosts replica-0,replica-1,replica-2,replica-3,replica-4,replica-5,replica-6
    network_mode: none
    volumes:
      - network:/network
      - replica-0:/network/replica-0
      - replica-1:/network/replica-1
      - replica-2:/network/replica-2
      - replica-3:/network/replica-3
      - replica-4:/network/replica-4
      - replica-5:/network/replica-5
      - replica-6:/network/replica-6
  replica-0:
    <<: *replica
    ports: ["${PUBLISH_IP:-127.0.0.1}:8080:8080"]
    volumes: ["replica-0:/data"]
  replica-1:
    <<: *replica
    ports: ["${PUBLISH_IP:-127.0.0.1}:8081:8080"]
    volumes: ["replica-1:/data"]
  replica-2:
    <<: *replica
    ports: ["${PUBLISH_IP:-127.0.0.1}:8082:8080"]
    volumes: ["replica-2:/data"]
  replica-3:
    <<: *replica
    ports: ["${PUBLISH_IP:-127.0.0.1}:8083:8080"]
    volumes: ["replica-3:/data"]
  replica-4:
    <<: *replica
    ports: ["${PUBLISH_IP:-127.0.0.1}:8084:8080"]
    volumes: ["replica-4:/data"]
  replica-5:
    <<: *replica
    ports: ["${PUBLISH_IP:-127.0.0.1}:8085:8080"]
    volumes: ["replica-5:/data"]
  replica-6:
    <<: *replica
    ports: ["${PUBLISH_IP:-127.0.0.1}:8086:8080"]
    volumes: ["replica-6:/data"]
  postgres:
    profiles: [mirror]
    image: ${POSTGRES_IMAGE:-postgres:17}
    restart: unless-stopped
    environment:
      POSTGRES_USER: kauri
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-kauri-demo}
    # Its password is known, so PUBLISH_IP does not open it. The port keeps clear of the machine's own PostgreSQL.
    ports: ["127.0.0.1:${POSTGRES_PORT:-15432}:5432"]
    volumes: ["postgres:/var/lib/postgresql/data"]
  mirror:
    <<: *kauri
    profiles: [mirror]
    restart: unless-stopped
    depends_on: [postgres]
    command: mirror --to postgres://kauri@postgres/kauri
    environment:
      PGPASSWORD: ${POSTGRES_PASSWORD:-kauri-demo}
      KAURI_URL: replica-0:8080,replica-1:8080,replica-2:8080,replica-3:8080,replica-4:8080,replica-5:8080,replica-6:8080

volumes:
  postgres:
  network:
  replica-0:
  replica-1:
  replica-2:
  replica-3:
  replica-4:
  replica-5:
  replica-6:
