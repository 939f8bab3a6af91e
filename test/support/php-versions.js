const PARTS = 60;

/** A page made of many files that all change. It prints each version that it met: `2`, or if mixed `1+2`. */
export function phpVersion(version, folder = '') {
  const parts = Array.from({ length: PARTS }, (_, n) => [`parts/${n}.php`, `<?php return '${version}';`]);
  const page = `<?php $met = ['${version}' => 1];
    for ($n = 0; $n < ${PARTS}; $n++) $met[require __DIR__ . "/${folder && '../'}parts/$n.php"] = 1;
    echo implode('+', array_keys($met));`;
  return { [`${folder && `${folder}/`}index.php`]: page, ...Object.fromEntries(parts) };
}
