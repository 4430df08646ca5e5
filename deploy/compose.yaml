# A server and its HTTP gateway, with Prometheus and Grafana, all reachable from this machine only:
#   docker compose -f deploy/compose.yaml up --build
name: hdfilter
services:
  hdfilter:
    build: ..
    image: hdfilter
    ports: ["127.0.0.1:50051:50051"]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Above --drain-timeout, so that accepted work finishes.
    stop_grace_period: 610s
    restart: unless-stopped
  gateway:
    build: {context: .., dockerfile: deploy/gateway.Dockerfile}
    image: hdfilter-gateway
    # Within its container it is not on loopback, so the check of Host has to be asked for.
    command: ["--server", "hdfilter:50051", "--allow-host", "localhost,gateway"]
    depends_on: [hdfilter]
    ports: ["127.0.0.1:8080:8080"]
    read_only: true
    # Uploads wait here.
    tmpfs: ["/tmp:mode=1777"]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 70s
    restart: unless-stopped
  prometheus:
    image: prom/prometheus:v2.53.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]
    restart: unless-stopped
  grafana:
    image: grafana/grafana:11.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/hdfilter.json
    volumes:
      - ./grafana/datasources.yml:/etc/grafana/provisioning/datasources/hdfilter.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/hdfilter.yml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/hdfilter.json:ro
    restart: unless-stopped
