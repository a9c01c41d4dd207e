# For conda, and for Windows without make: conda env create -f environment.yml
name: queueing-workbook
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - babel>=2.14
  - click>=8.2
  - defusedxml>=0.7
  - filelock>=3.16
  - fonttools>=4.22
  - ipykernel>=6.17.1
  - ipython>=7.34
  - ipywidgets>=7.7.1
  - jupyter_client>=7.4.9
  - jupytext>=1.17
  - llvmlite>=0.44
  - matplotlib>=3.10
  - mpmath>=1.3
  - nbclient>=0.10
  - nbformat>=5.10
  - numba>=0.61
  - numpy>=2.1.3
  - openpyxl>=3.1
  - pandas>=2.2.3
  - papermill>=2.7
  - pillow>=10
  - pybtex>=0.25
  - pyyaml>=6
  - pyzmq>=25
  - rich>=13.9.4
  - scipy>=1.15
  - sympy>=1.14
  - python-tzdata
  - jupyterlab>=4.2
  - pip:
      - --editable .[lab,cluster,docs,test,nbgrader,parquet]
