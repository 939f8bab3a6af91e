const CIRCLE = 'M14.5 8a6.5 6.5 0 1 1-13 0 6.5 6.5 0 0 1 13 0';

const PATHS = {
  up: 'M8 13.5V3M3.5 7.5 8 3l4.5 4.5',
  done: `${CIRCLE}M5.2 8.2l2 2 3.6-4`,
  failed: `${CIRCLE}M5.8 5.8l4.4 4.4m0-4.4-4.4 4.4`,
  info: `${CIRCLE}M8 7.5V11M8 5v.1`,
  skipped: `${CIRCLE}M5.5 8h5`,
  warning: 'M8 2 1.5 13.5h13L8 2ZM8 6.5v3.2M8 11.6v.1',
  close: 'm4 4 8 8m0-8-8 8',
  unlist: 'M2 4h12M2 8h6M2 12h6m3-3 3.5 3.5m0-3.5L11 12.5',
  search: 'M11.5 7a4.5 4.5 0 1 1-9 0 4.5 4.5 0 0 1 9 0m-1.2 3.3L14 14',
  plus: 'M8 3v10M3 8h10',
  refresh: 'M13.5 8a5.5 5.5 0 1 1-1.9-4.2L13.5 5.5M13.5 2v3.5H10',
  folder: 'M1.8 3.5h4.4l1.5 1.8h6.5v7.7H1.8Z',
  file: 'M3.5 1.8h5.7l3.3 3.3v9.1h-9ZM9 2v3.3h3.3',
  lock: 'M3.5 7h9v6.5h-9ZM5.5 7V5a2.5 2.5 0 0 1 5 0v2',
  clock: `${CIRCLE}M8 4.5V8l2.3 1.5`,
  chevron: 'm6 3.5 4.5 4.5L6 12.5',
  flask: 'M5.5 2h5M6.5 2v4.5L2.8 13.5h10.4L9.5 6.5V2M4.5 10.5h7',
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }) {
  return (
    <svg class={`icon icon-${name}`} viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}

export function Spinner() {
  return <span class="spinner" aria-hidden="true" />;
}
