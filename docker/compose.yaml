# A server whose store is a bucket, with an S3 store beside it.
#   BLUERANK_TOKEN=... S3_SECRET=... docker compose -f docker/compose.yaml up --build
name: bluerank

services:
  bluerank:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: bluerank:0.1.0
    depends_on: [s3]
    # It ends if the bucket does not answer yet.
    restart: unless-stopped
    environment:
      BLUERANK_TOKEN: ${BLUERANK_TOKEN:?choose a token for the server}
      BLUERANK_STORE: s3://points/store
      BLUERANK_SOURCES: s3://points/inputs
      BLUERANK_LOG_FORMAT: json
      AWS_ENDPOINT_URL: http://s3:7070
      AWS_ACCESS_KEY_ID: bluerank
      AWS_SECRET_ACCESS_KEY: ${S3_SECRET:?choose a secret for the S3 store}
    ports: ["127.0.0.1:7700:7700"]
    volumes: ["work:/data"]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    mem_limit: 4g
    stop_grace_period: 30s

  # Versity's gateway serves each folder of its volume as a bucket.
  s3:
    image: versity/versitygw:v1.8.0
    command: [posix, /buckets]
    restart: unless-stopped
    environment:
      ROOT_ACCESS_KEY: bluerank
      ROOT_SECRET_KEY: ${S3_SECRET:?choose a secret for the S3 store}
    ports: ["127.0.0.1:7070:7070"]
    volumes: ["points:/buckets/points"]

volumes:
  work:
  points:
