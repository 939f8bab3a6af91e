import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { Action, Calls, Input, ProjectView } from '../protocol.ts';

/** The project on show, and the ways to act on it. A call that fails is shown at the top of the page. */
export interface Scope {
  readonly project: ProjectView;
  tell<Name extends keyof Calls>(name: Name, input: Omit<Input<Name>, 'project'>): Promise<void>;
  start(action: Action): Promise<void>;
}

export const ScopeContext = createContext<Scope | undefined>(undefined);

export function useScope(): Scope {
  return useContext(ScopeContext) as Scope;
}
