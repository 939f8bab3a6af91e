const GROUPS = {
  network: { connections: 8, retries: 3, timeoutMs: 30_000 },
  ssh: { insecure: false },
  tls: { insecure: false },
  ftp: { active: false, epsv: true, pipeline: true },
  receiver: {},
  steps: { before: [], after: [], remoteAfter: [] },
  source: {
    exclude: [],
    include: [],
    modifiers: [],
    ascii: [],
    lowercase: false,
    symlinks: 'follow',
    permissions: 'exec',
  },
};

/** A `Target` with default settings. The groups in `overrides` are merged into the defaults. */
export function testTarget({ connection, user, password, baseFolder = process.cwd(), ...overrides }) {
  const groups = Object.entries(GROUPS).map(([name, defaults]) => [name, { ...defaults, ...overrides[name] }]);
  const target = {
    name: 'test',
    baseFolder,
    connection: {
      host: '',
      display: `${connection.scheme}://${connection.host ?? ''}/${connection.path}`,
      ...connection,
    },
    credentials: {
      user: async () => user,
      login: async (fallbackUser) => (password === undefined ? undefined : { user: user ?? fallbackUser, password }),
    },
    keep: [],
    delete: true,
    times: false,
    live: false,
    backups: 5,
    stateDir: '.enmuster',
    state: 'remote',
    inPlace: false,
    layout: 'files',
    ...overrides,
    ...Object.fromEntries(groups),
  };
  return { ...target, source: { baseFolder, path: baseFolder, ...target.source } };
}
