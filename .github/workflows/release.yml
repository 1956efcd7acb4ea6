# On a tag such as v1.2.3, builds the binary with its viewer for Linux, macOS and Windows, and
# attaches the archives and their checksums to the tag's release.
# This workflow passes actionlint, but has not run on GitHub.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          # A binary needs the glibc that it was built with, or a later one: here 2.39.
          - { runner: ubuntu-24.04, target: x86_64-unknown-linux-gnu }
          - { runner: macos-15, target: aarch64-apple-darwin }
          - { runner: windows-2025, target: x86_64-pc-windows-msvc, suffix: .exe }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    env:
      RUSTUP_TOOLCHAIN: "1.95"
      TARGET: ${{ matrix.target }}
      BINARY: target/${{ matrix.target }}/release/bluerank${{ matrix.suffix }}
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-node@v7
        with:
          node-version: 22
          package-manager-cache: false
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --target "$TARGET" --no-self-update
      - run: cargo build --release --locked --target "$TARGET"

      # The build only warns where npm fails, and leaves the viewer out.
      - name: Check that the binary ranks, and serves rows and the viewer
        run: |
          "$BINARY" generate sinc --points 1000 -o sinc.csv
          "$BINARY" serve sinc.csv --backend cpu --listen 127.0.0.1:7700 &
          server=$!
          trap 'kill "$server"' EXIT
          curl -fsS --retry 30 --retry-delay 1 --retry-all-errors -o page.html http://127.0.0.1:7700/
          grep -q '<script type="module">' page.html
          curl -fsS -o rows.csv 'http://127.0.0.1:7700/v1/datasets/sinc/steps/0/points?to=10&format=csv'
          [ "$(wc -l < rows.csv)" -eq 11 ]

      - name: Make the archive
        run: |
          name="bluerank-$GITHUB_REF_NAME-$TARGET"
          mkdir "$name" archives
          cp "$BINARY" README.md LICENSE-APACHE LICENSE-MIT "$name"
          if [ "$RUNNER_OS" = Windows ]; then
            7z a "archives/$name.zip" "$name"
          else
            tar -czf "archives/$name.tar.gz" "$name"
          fi
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.target }}
          path: archives/
          if-no-files-found: error

  # Only this job may write, and it runs none of the project's code.
  publish:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          merge-multiple: true
      - run: sha256sum bluerank-* > SHA256SUMS
      - name: Attach the archives to the release
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          if gh release view "$GITHUB_REF_NAME" > /dev/null 2>&1; then
            gh release upload "$GITHUB_REF_NAME" --clobber bluerank-* SHA256SUMS
          else
            gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes bluerank-* SHA256SUMS
          fi
