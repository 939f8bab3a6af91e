import type { ComponentChildren } from 'preact';
import { useId } from 'preact/hooks';
import { Icon, type IconName } from './icon.tsx';

interface ButtonProps {
  children?: ComponentChildren;
  icon?: IconName;
  /** Its name, where the text alone would not do. */
  label?: string;
  look?: 'strong' | 'quiet' | 'danger';
  submit?: boolean;
  /** In a dialog, it starts with the focus. */
  suggested?: boolean;
  disabled?: boolean;
  onClick?(): void;
}

/** A disabled control can still hold the focus, so nobody loses their place when work starts. */
export function Button({ children, icon, label, look, submit, suggested, disabled, onClick }: ButtonProps) {
  return (
    <button
      type={submit ? 'submit' : 'button'}
      class={`button ${look ?? ''} ${children ? '' : 'square'}`}
      data-suggested={suggested || undefined}
      aria-label={label}
      title={children ? undefined : label}
      aria-disabled={disabled}
      onClick={(event) => (disabled ? event.preventDefault() : onClick?.())}
    >
      {icon && <Icon name={icon} />}
      {children}
    </button>
  );
}

interface SwitchProps {
  children: ComponentChildren;
  label?: string;
  on: boolean;
  tone?: 'danger' | 'warning' | 'test';
  disabled?: boolean;
  onChange(on: boolean): void;
}

export function Switch({ children, label, on, tone, disabled, onChange }: SwitchProps) {
  return (
    <button
      type="button"
      role="switch"
      class={`switch ${tone ?? ''}`}
      aria-checked={on}
      aria-label={label}
      aria-disabled={disabled}
      onClick={() => disabled || onChange(!on)}
    >
      {children}
      <span class="track" />
    </button>
  );
}

interface FieldProps {
  label: string;
  name: string;
  help?: ComponentChildren;
  initial?: string;
  placeholder?: string;
  secret?: boolean;
  required?: boolean;
}

export function Field({ label, name, help, initial, placeholder, secret, required }: FieldProps) {
  const id = useId();
  const common = { id, name, placeholder, required, defaultValue: initial, spellcheck: false, autocomplete: 'off' };
  const described = help ? `${id}-help` : undefined;
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {secret ? <input type="password" {...common} /> : <input type="text" aria-describedby={described} {...common} />}
      {help && <small id={described}>{help}</small>}
    </div>
  );
}

/** Hands over its fields by name. Nothing is ever submitted by the browser itself. */
export function Form(props: { children: ComponentChildren; onSubmit(fields: Record<string, string>): void }) {
  return (
    <form
      class="form"
      onSubmit={(event) => {
        event.preventDefault();
        const entries = [...new FormData(event.currentTarget)];
        props.onSubmit(Object.fromEntries(entries.map(([name, value]) => [name, String(value)])));
      }}
    >
      {props.children}
    </form>
  );
}

export function Buttons({ children }: { children: ComponentChildren }) {
  return <div class="buttons">{children}</div>;
}
