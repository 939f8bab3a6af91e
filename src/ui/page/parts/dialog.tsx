import type { ComponentChildren } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';
import { Button } from './controls.tsx';

interface Props {
  title: string;
  wide?: boolean;
  /** The id of what a screen reader should read out as it opens. */
  describedBy?: string;
  children: ComponentChildren;
  onClose(): void;
}

/** Open for as long as it is rendered. The browser keeps the focus inside, and gives it back. */
export function Dialog({ title, wide, describedBy, children, onClose }: Props) {
  const id = useId();
  const ref = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const dialog = ref.current;
    dialog?.showModal();
    dialog?.querySelector<HTMLElement>('input[type=text], input[type=password], [data-suggested]')?.focus();
    return () => dialog?.close();
  }, []);
  return (
    <dialog ref={ref} class={wide ? 'wide' : ''} aria-labelledby={id} aria-describedby={describedBy} onCancel={onClose}>
      <header>
        <h2 id={id}>{title}</h2>
        <Button icon="close" label="Close" look="quiet" onClick={onClose} />
      </header>
      {children}
    </dialog>
  );
}
