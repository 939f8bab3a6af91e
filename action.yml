name: Enmuster
description: Deploy a site over FTP, FTPS, SFTP, SSH, WebDAV or PHP, sending only what changed
branding:
  icon: upload-cloud
  color: blue

inputs:
  target:
    description: The target or group of .enmuster.env to deploy to. Without it, "server" and the inputs after it describe the site.
  rev:
    description: >-
      With "target": the commit to deploy, in place of its branch.
  live:
    description: >-
      With "target": true allows a change to a target that is marked live.
  working-directory:
    description: Where to look for .enmuster.env, and where "local-dir" starts.
  dry-run:
    description: true lists the changes, and makes none.
  force:
    description: true replaces files that were edited on the host. The backup keeps the edits.
  confirm:
    description: true answers yes to every question, such as the one before most of a site is deleted.
  wait:
    description: Seconds to queue behind another deploy. 300 if not given.
  log-level:
    description: minimal, standard or verbose.
  server:
    description: The host's name.
  username:
    description: The login name.
  password:
    description: The password. With "target", it serves a target that names none.
  port:
    description: The protocol's usual port if not given.
  protocol:
    description: ftp (if not given), ftps (explicit TLS), ftps-legacy (implicit TLS), sftp or ssh.
  local-dir:
    description: The folder to deploy, as it is on disk.
  server-dir:
    description: >-
      The folder on the host: from the login folder, unless it starts with /.
  exclude:
    description: Globs, one a line, of files that are neither sent nor deleted. A list replaces the default one, of .git* and node_modules.
  state-name:
    description: The name of FTP-Deploy-Action's record, which the first deploy adopts.
  security:
    description: strict (if not given) verifies the host's certificate. loose does not.
  certificate:
    description: The SHA-256 fingerprint of the TLS certificate to trust.
  key:
    description: >-
      For sftp and ssh: the private key, or its path.
  passphrase:
    description: Opens "key".
  host-key:
    description: >-
      For sftp and ssh: the SHA256: fingerprint of the host's key.
  known-hosts:
    description: >-
      In place of "host-key": lines of known_hosts.
  timeout:
    description: How long the host may stay silent, in milliseconds.
  dangerous-clean-slate:
    description: Refused if true. `git enmuster clean` removes stray files, and keeps a backup.

outputs:
  outcome:
    description: deployed, recorded, unchanged or failed. In a dry run, what would happen.
    value: ${{ steps.deploy.outputs.outcome }}
  commit:
    description: The deployed commit. For a folder, the workflow's.
    value: ${{ steps.deploy.outputs.commit }}
  added:
    description: How many files were added.
    value: ${{ steps.deploy.outputs.added }}
  updated:
    description: How many were replaced.
    value: ${{ steps.deploy.outputs.updated }}
  deleted:
    description: How many were deleted.
    value: ${{ steps.deploy.outputs.deleted }}
  moved:
    description: How many were moved.
    value: ${{ steps.deploy.outputs.moved }}
  changed:
    description: How many changed in any way.
    value: ${{ steps.deploy.outputs.changed }}

runs:
  using: composite
  steps:
    # This step runs npm, and is given no input.
    - id: build
      name: Build Enmuster
      shell: bash
      run: node "$GITHUB_ACTION_PATH/scripts/build-action.js"
    # Inputs travel as variables, so that no shell reads them as code.
    - id: deploy
      name: Deploy
      shell: bash
      run: exec "$ENMUSTER_NODE" "$ENMUSTER_MAIN"
      env:
        ENMUSTER_NODE: ${{ steps.build.outputs.node }}
        ENMUSTER_MAIN: ${{ steps.build.outputs.main }}
        INPUT_TARGET: ${{ inputs.target }}
        INPUT_REV: ${{ inputs.rev }}
        INPUT_LIVE: ${{ inputs.live }}
        INPUT_WORKING_DIRECTORY: ${{ inputs.working-directory }}
        INPUT_DRY_RUN: ${{ inputs.dry-run }}
        INPUT_FORCE: ${{ inputs.force }}
        INPUT_CONFIRM: ${{ inputs.confirm }}
        INPUT_WAIT: ${{ inputs.wait }}
        INPUT_LOG_LEVEL: ${{ inputs.log-level }}
        INPUT_SERVER: ${{ inputs.server }}
        INPUT_USERNAME: ${{ inputs.username }}
        INPUT_PASSWORD: ${{ inputs.password }}
        INPUT_PORT: ${{ inputs.port }}
        INPUT_PROTOCOL: ${{ inputs.protocol }}
        INPUT_LOCAL_DIR: ${{ inputs.local-dir }}
        INPUT_SERVER_DIR: ${{ inputs.server-dir }}
        INPUT_EXCLUDE: ${{ inputs.exclude }}
        INPUT_STATE_NAME: ${{ inputs.state-name }}
        INPUT_SECURITY: ${{ inputs.security }}
        INPUT_CERTIFICATE: ${{ inputs.certificate }}
        INPUT_KEY: ${{ inputs.key }}
        INPUT_PASSPHRASE: ${{ inputs.passphrase }}
        INPUT_HOST_KEY: ${{ inputs.host-key }}
        INPUT_KNOWN_HOSTS: ${{ inputs.known-hosts }}
        INPUT_TIMEOUT: ${{ inputs.timeout }}
        INPUT_DANGEROUS_CLEAN_SLATE: ${{ inputs.dangerous-clean-slate }}
