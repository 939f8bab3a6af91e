import { useEffect, useState } from 'preact/hooks';

/** What the page shows. It is kept after the `#`, so a reload and the Back button keep it. */
export interface Route {
  readonly project?: string;
  readonly target?: string;
  readonly tab?: string;
}

export function linkTo(route: Route): string {
  return `#${new URLSearchParams(Object.entries(route).filter(([, value]) => value !== undefined))}`;
}

export function go(route: Route, how: 'assign' | 'replace' = 'assign'): void {
  location[how](linkTo(route));
}

export function useRoute(): Route {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = () => setHash(location.hash);
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);
  return Object.fromEntries(new URLSearchParams(hash.slice(1)));
}

/** State that outlives a reload of this tab, where the browser has room for it. */
export function useKept<T>(key: string, initial: T): [T, (value: T) => void] {
  const [value, setValue] = useState<T>(() => {
    try {
      return JSON.parse(sessionStorage.getItem(key) ?? '');
    } catch {
      return initial;
    }
  });
  const keep = (next: T) => {
    setValue(next);
    try {
      sessionStorage.removeItem(key);
      sessionStorage.setItem(key, JSON.stringify(next));
    } catch {}
  };
  return [value, keep];
}
