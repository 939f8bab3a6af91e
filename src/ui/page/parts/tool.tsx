import type { ComponentChildren } from 'preact';
import { Buttons } from './controls.tsx';

interface Props {
  title: string;
  about: ComponentChildren;
  controls?: ComponentChildren;
  children?: ComponentChildren;
}

/** One thing that can be done to a target: what it is, its controls, and below them what it found. */
export function Tool({ title, about, controls, children }: Props) {
  return (
    <section class="tool" aria-label={title}>
      <header>
        <div>
          <h3>{title}</h3>
          <p class="muted">{about}</p>
        </div>
        <Buttons>{controls}</Buttons>
      </header>
      {children}
    </section>
  );
}
